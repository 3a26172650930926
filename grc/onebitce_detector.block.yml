id: onebitce_detector
label: Detector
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
- id: soft
  label: Output
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: [Bits, LLRs]

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ link.num_users if link else num_users }

outputs:
- label: out
  domain: stream
  dtype: ${ 'float' if soft else 'byte' }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ not link or link.waveform.kind == 'single_carrier' }
- ${ not link or link.data_slots >= 1 }
- ${ link or 1 <= num_users <= 256 }
- ${ link or 1 <= data_slots <= 1000000 }
- ${ link or modulation.lower().replace('-', '').replace('_', '') in ('qpsk', '16qam', '64qam') }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.detector(
    % if link():
        link=${link},
    % else:
        num_users=${num_users},
        data_slots=${data_slots},
        modulation=${modulation},
    % endif
        soft=${soft},
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_users': ${num_users}, 'data_slots': ${data_slots},
        'modulation': ${modulation}, 'soft': ${soft},
    })

documentation: |-
  Drops the pilot slots and decides the rest, in the order slot, user, bit. It puts out a byte
  for each bit, or a float LLR that is positive for 1. LLRs wait for the frame's last slot.

  A frame is one pilot slot for each user, then the data slots. Frames are counted from the
  first item, and again from every frame_start tag.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

file_format: 1
