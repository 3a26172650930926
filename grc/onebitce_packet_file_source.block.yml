id: onebitce_packet_file_source
label: Packet File Source
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ""
- id: link
  label: Link
  dtype: raw
  default: onebitce_link_0

outputs:
- label: sent
  domain: stream
  dtype: complex
  vlen: ${ link.num_users if link else 1 }

asserts:
- ${ hasattr(link, 'waveform') }
- ${ link.code == 'ldpc' or link.frame_bits >= 140 * link.num_users }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: onebitce.packet_file_source(path=${path}, link=${link})
  callbacks:
  - |-
    follow_variables({'path': ${path}, 'link': ${link if link() else None}})

documentation: |-
  A Packet Transmitter that sends a file of up to 64 MiB from all users in turn, and then ends.
  Each packet says where it belongs, so a Packet File Sink can tell which bytes are missing.

  Link: the ID of a MIMO Link block.

file_format: 1
