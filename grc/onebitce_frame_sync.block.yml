id: onebitce_frame_sync
label: Frame Sync
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: onebitce_link_0
  hide: ${ 'none' if link else 'part' }
- id: num_antennas
  label: Antennas (B)
  dtype: int
  default: "256"
  hide: ${ 'all' if link else 'none' }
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
- id: adc_bits
  label: ADC Bits
  dtype: raw
  default: "1"
  options: ["1", "2", "3", "4", "float('inf')"]
  option_labels: ["1", "2", "3", "4", Unquantized]
  hide: ${ 'all' if link else 'part' if adc_bits == 1 else 'none' }
- id: packed
  label: Packed Slots
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'none' if packed else 'part' }
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ""
  category: Options
  hide: part
- id: show_ports
  label: Show Message Ports
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: part

inputs:
- label: signs
  domain: stream
  dtype: ${ 'byte' if packed else 'complex' }
  vlen: ${ (link.adc.packed_size(link.num_antennas) if link else (num_antennas * adc_bits + 3) // 4) if packed else (link.num_antennas if link else num_antennas) }

outputs:
- label: frames
  domain: stream
  dtype: ${ 'byte' if packed else 'complex' }
  vlen: ${ (link.adc.packed_size(link.num_antennas) if link else (num_antennas * adc_bits + 3) // 4) if packed else (link.num_antennas if link else num_antennas) }
- id: frames
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: lost_frames
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: gaps
  domain: message
  optional: true
  hide: ${ not show_ports }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ not link or link.waveform.preamble or link.waveform.kind != 'single_carrier' }
- ${ link or adc_bits in (1, 2, 3, 4, float('inf')) }
- ${ link or 2 <= num_antennas <= 4096 }
- ${ link or 1 <= num_users <= 256 }
- ${ link or 0 <= data_slots <= 1000000 }
- ${ link or (num_users + data_slots) * max(num_antennas, num_users) <= 2**24 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.frame_sync(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
        adc_bits=${adc_bits},
        num_users=${num_users},
        data_slots=${data_slots},
    % endif
        packed=${packed},
        calibration=${calibration},
    )
    onebitce.report_at_exit(self)
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'num_users': ${num_users}, 'data_slots': ${data_slots}, 'adc_bits': ${adc_bits},
        'packed': ${packed}, 'calibration': ${calibration},
    })

documentation: |-
  Finds the frames in the ADCs' slots, and hands on whole ones without their preambles, each
  tagged frame_start. After lost samples it drops the frame that was hit and finds the next.

  Frames are found by their pilots, prefixes and silences. The paper's single-carrier frame has too
  few pilots, and needs its preamble. A calibration file gives the delays between the antennas.
  The methods frames(), lost_frames() and gaps() give the counts.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

  Message ports: Each message output sends its reading as a (name . value) pair, up to ten times a
  second.

file_format: 1
