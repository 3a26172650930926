id: onebitce_alpha_beaches_denoiser
label: Alpha-BEACHES Denoiser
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
- id: snr_db
  label: SNR (dB)
  dtype: raw
  default: "10"
- id: pilots
  label: Pilots
  dtype: string
  default: sequential
  options: [sequential, dft]
  option_labels: [Sequential, DFT]
  hide: ${ 'all' if link else 'none' }
- id: channel_power
  label: Channel Power
  dtype: real
  default: "1.0"
  category: Options
  hide: part
- id: array_shape
  label: Array Shape
  dtype: raw
  default: "None"
  category: Options
  hide: ${ 'all' if link else 'part' }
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
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }
- id: command
  domain: message
  optional: true
  hide: ${ not show_ports }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ not link or link.waveform.kind == 'single_carrier' }
- ${ link or adc_bits in (1, 2, 3, 4, float('inf')) }
- ${ link or 2 <= num_antennas <= 4096 }
- ${ link or 1 <= num_users <= 256 }
- ${ link or 0 <= data_slots <= 1000000 }
- ${ str(snr_db).lower() == 'auto' or float(str(snr_db).lower().replace('db', '').replace('\u2212', '-')) >= -60 }
- ${ link or pilots.lower().replace('-', '').replace('_', '') in ('sequential', 'dft') }
- ${ 1e-20 <= channel_power <= 1e20 }
- ${ link or array_shape is None or (len(array_shape) == 2 and array_shape[0] * array_shape[1] == num_antennas) }
- ${ link or (num_users + data_slots) * max(num_antennas, num_users) <= 2**24 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
    auto = 'auto'
  make: |-
    onebitce.alpha_beaches_denoiser(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
        adc_bits=${adc_bits},
        num_users=${num_users},
        data_slots=${data_slots},
        pilots=${pilots},
        array_shape=${array_shape},
    % endif
        snr_db=${snr_db},
        channel_power=${channel_power},
        calibration=${calibration},
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'num_users': ${num_users}, 'data_slots': ${data_slots}, 'adc_bits': ${adc_bits},
        'pilots': ${pilots}, 'channel_power': ${channel_power}, 'array_shape': ${array_shape},
        'calibration': ${calibration},
    })
  - set_snr_db(${snr_db})

documentation: |-
  Thresholds in beamspace with the Bussgang gain, and learns the threshold for every vector.

  Each pilot slot is replaced by that user's channel estimate, and data slots pass through. With
  0 data slots every item is a pilot, and the block stands alone.

  A frame is one pilot slot for each user, then the data slots. Frames are counted from the
  first item, and again from every frame_start tag.

  SNR: received power over noise power at each antenna, or auto to estimate
  it for each frame. It can change while running.

  Options: Array Shape is (rows, columns) for a planar array. The calibration file comes from
  gr-onebitce calibrate.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

  Message ports: command takes a (name . value) pair or a dict, with the names snr_db, method.

file_format: 1
