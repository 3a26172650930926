id: onebitce_uplink_transmitter
label: Uplink Transmitter
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: onebitce_link_0
  hide: ${ 'none' if link else 'part' }
- id: num_users
  label: Users (U)
  dtype: int
  default: "16"
  hide: ${ 'all' if link else 'none' }
- id: data_slots
  label: Data Slots
  dtype: int
  default: "240"
  hide: ${ 'all' if link else 'none' }
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [qpsk, "16qam", "64qam"]
  option_labels: [QPSK, "16-QAM", "64-QAM"]
  hide: ${ 'all' if link else 'none' }
- id: pilots
  label: Pilots
  dtype: string
  default: sequential
  options: [sequential, dft]
  option_labels: [Sequential, DFT]
  hide: ${ 'all' if link else 'none' }
- id: preamble
  label: Preamble
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'all' if link else 'none' if preamble else 'part' }

inputs:
- label: bits
  domain: stream
  dtype: byte

outputs:
- label: sent
  domain: stream
  dtype: complex
  vlen: ${ link.num_users if link else num_users }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ link or 1 <= num_users <= 256 }
- ${ link or 0 <= data_slots <= 1000000 }
- ${ link or modulation.lower().replace('-', '').replace('_', '') in ('qpsk', '16qam', '64qam') }
- ${ link or pilots.lower().replace('-', '').replace('_', '') in ('sequential', 'dft') }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.uplink_transmitter(
    % if link():
        link=${link},
    % else:
        num_users=${num_users},
        data_slots=${data_slots},
        modulation=${modulation},
        pilots=${pilots},
        preamble=${preamble},
    % endif
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_users': ${num_users}, 'data_slots': ${data_slots},
        'modulation': ${modulation}, 'pilots': ${pilots}, 'preamble': ${preamble},
    })

documentation: |-
  Maps your bits to frames. The input has a byte for each bit, in the order slot, user, bit.
  Each output item is what the users send in one slot.

  Every frame is tagged frame_start, and the last one is filled up with zeros. A preamble of 63
  slots lets Frame Sync find the frames without tags.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

file_format: 1
