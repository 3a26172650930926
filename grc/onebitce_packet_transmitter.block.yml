id: onebitce_packet_transmitter
label: Packet Transmitter
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: onebitce_link_0
- id: user
  label: Only User
  dtype: raw
  default: "None"
  hide: ${ 'part' if user is None else 'none' }
- id: silent
  label: Idle Users Silent
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'none' if silent else 'part' }
- id: continuous
  label: Continuous
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'none' if continuous else 'part' }
- id: packet_bytes
  label: Stream Packet Bytes
  dtype: int
  default: "0"
  hide: ${ 'none' if packet_bytes else 'part' }
- id: queue_bytes
  label: Queue Bytes
  dtype: int
  default: 2**26
  hide: part

inputs:
- label: bytes
  domain: stream
  dtype: byte
  hide: ${ not packet_bytes }
- id: pdus
  domain: message
  optional: true

outputs:
- label: sent
  domain: stream
  dtype: complex
  vlen: ${ link.num_users if link and user is None else 1 }

asserts:
- ${ hasattr(link, 'waveform') }
- ${ link.code == 'ldpc' or link.frame_bits >= 140 * link.num_users }
- ${ user is None or 0 <= user < link.num_users }
- ${ 0 <= packet_bytes <= 65535 }
- ${ not (continuous and packet_bytes) }
- ${ queue_bytes >= 11 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.packet_transmitter(
        link=${link},
        user=${user},
        silent=${silent},
        continuous=${continuous},
        packet_bytes=${packet_bytes},
        queue_bytes=${queue_bytes},
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'user': ${user}, 'silent': ${silent},
        'continuous': ${continuous}, 'packet_bytes': ${packet_bytes}, 'queue_bytes': ${queue_bytes},
    })

documentation: |-
  Sends PDUs of 0 to 65,535 bytes, with a CRC-32, the link's code and scrambling. A PDU goes out from
  the user that its metadata names, or from user 0. Text from a Message Strobe or a Message Edit Box
  goes out as UTF-8. On a 5G NR link, each PDU is one transport block.

  Link: the ID of a MIMO Link block.

  Only User: a number sends every packet from that user, and puts out only its samples.

  Idle Users Silent: a user with nothing to send puts out zeros, in place of pilots and fill.

  Continuous: put out frames even while no packet waits, as a radio needs.

  Stream Packet Bytes: if not 0, a byte input appears, which is cut into packets of at most this
  size. It is read only as fast as it is sent, and to its last byte.

  Queue Bytes: the most that may wait. A PDU that doesn't fit is dropped, with a warning.
  Packets that wait at a stop go out in the next run.

file_format: 1
