id: onebitce_receiver
label: 1-Bit Receiver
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
- id: preset
  label: Preset
  dtype: string
  default: paper
  options: [paper, fast, best, custom]
  option_labels: [Paper, Fast, Best, Custom]
- id: estimator
  label: Estimator
  dtype: string
  default: sand
  options: [ml, blmmse, nomp, beaches, one_beaches, alpha_beaches, sand, bayes]
  option_labels: [ML, BLMMSE, NOMP, "BEACHES (unquantized input)", "1-BEACHES", "Alpha-BEACHES", SAND, Bayes]
  hide: ${ 'none' if preset == 'custom' else 'all' }
- id: detector
  label: Detector
  dtype: string
  default: bmmse
  options: [bmmse, bmmse_fast, bzf, bmrc, ep]
  option_labels: ["Bussgang LMMSE", "Bussgang LMMSE, fast", "Bussgang ZF", "Bussgang MRC", "Expectation propagation"]
  hide: ${ 'none' if preset == 'custom' else 'all' }
- id: refine
  label: Refinement Rounds
  dtype: int
  default: "0"
  hide: ${ 'none' if preset == 'custom' else 'all' }
- id: track_phase
  label: Track Phase
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'none' if track_phase else 'part' }
- id: soft
  label: Output
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: [Bits, LLRs]
- id: packed
  label: Packed Slots
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'none' if packed else 'part' }
- id: channel_power
  label: Channel Power
  dtype: real
  default: "1.0"
  category: Options
  hide: part
- id: normalize
  label: Normalize Slots
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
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
- id: threads
  label: Threads
  dtype: raw
  default: "None"
  category: Options
  hide: part

inputs:
- label: signs
  domain: stream
  dtype: ${ 'byte' if packed else 'complex' }
  vlen: ${ (link.adc.packed_size(link.num_antennas) if link else (num_antennas * adc_bits + 3) // 4) if packed else (link.num_antennas if link else num_antennas) }
- id: command
  domain: message
  optional: true
  hide: ${ not show_ports }

outputs:
- label: out
  domain: stream
  dtype: ${ 'float' if soft else 'byte' }
- label: channel
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }
  optional: true
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ link.num_users if link else num_users }
  optional: true
- id: snr_db
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: carrier_offset
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: carrier_offsets
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: evm_db
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: bad_antennas
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: short_frames
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: spoiled_frames
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: fit
  domain: message
  optional: true
  hide: ${ not show_ports }

asserts:
- ${ threads is None or 1 <= threads <= 1024 }
- ${ link is None or hasattr(link, 'waveform') }
- ${ not link or link.data_slots >= 1 }
- ${ not link or preset != 'custom' or estimator != 'nomp' or link.array_shape is None }
- ${ link or adc_bits in (1, 2, 3, 4, float('inf')) }
- ${ link or 2 <= num_antennas <= 4096 }
- ${ link or 1 <= num_users <= 256 }
- ${ link or 1 <= data_slots <= 1000000 }
- ${ str(snr_db).lower() == 'auto' or float(str(snr_db).lower().replace('db', '').replace('\u2212', '-')) >= -60 }
- ${ link or modulation.lower().replace('-', '').replace('_', '') in ('qpsk', '16qam', '64qam') }
- ${ link or pilots.lower().replace('-', '').replace('_', '') in ('sequential', 'dft') }
- ${ preset.lower().replace('-', '').replace('_', '') in ('paper', 'fast', 'best', 'custom') }
- ${ estimator.lower().replace('-', '').replace('_', '') in ('ml', 'blmmse', 'nomp', 'beaches', 'onebeaches', 'alphabeaches', 'sand', 'bayes') }
- ${ detector.lower().replace('-', '').replace('_', '') in ('bmmse', 'bmmsefast', 'bzf', 'bmrc', 'ep') }
- ${ 0 <= refine <= 20 }
- ${ 1e-20 <= channel_power <= 1e20 }
- ${ link or array_shape is None or (len(array_shape) == 2 and array_shape[0] * array_shape[1] == num_antennas) }
- ${ link or (num_users + data_slots) * max(num_antennas, num_users) <= 2**24 }
- ${ link or preset != 'custom' or estimator != 'nomp' or array_shape is None }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
    auto = 'auto'
  make: |-
    onebitce.receiver(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
        adc_bits=${adc_bits},
        num_users=${num_users},
        data_slots=${data_slots},
        modulation=${modulation},
        pilots=${pilots},
        array_shape=${array_shape},
    % endif
        snr_db=${snr_db},
        preset=${ repr('paper') if preset() == 'custom' else preset },
        estimator=${ estimator if preset() == 'custom' else None },
        detector=${ detector if preset() == 'custom' else None },
        refine=${ refine if preset() == 'custom' else None },
        track_phase=${track_phase},
        threads=${threads},
        soft=${soft},
        packed=${packed},
        channel_power=${channel_power},
        normalize=${normalize},
        calibration=${calibration},
    )
    onebitce.report_at_exit(self)
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'num_users': ${num_users}, 'data_slots': ${data_slots}, 'adc_bits': ${adc_bits},
        'modulation': ${modulation}, 'pilots': ${pilots}, 'track_phase': ${track_phase},
        'soft': ${soft}, 'packed': ${packed}, 'channel_power': ${channel_power},
        'normalize': ${normalize}, 'array_shape': ${array_shape}, 'calibration': ${calibration},
        'threads': ${threads},
    })
  - set_snr_db(${snr_db})
  - |-
    set_preset(
        ${ repr('paper') if preset() == 'custom' else preset },
        ${ estimator if preset() == 'custom' else None },
        ${ detector if preset() == 'custom' else None },
        ${ refine if preset() == 'custom' else None },
    )

documentation: |-
  Estimator, equalizer and detector in one block: 1-bit slots in, bits or LLRs out.

  Paper is SAND with Bussgang LMMSE. Fast is Alpha-BEACHES with the fast LMMSE. Best is Bayes
  with expectation propagation and 3 rounds of refinement; it removes most of the error floor,
  at about 10 times the cost. Custom shows all three choices. They can change while running. The
  pilots must be the transmitter's, and DFT pilots do better.

  The optional outputs are each frame's channel estimates and each data slot's symbols.

  Track Phase undoes each user's carrier offset, up to 0.005 cycles a slot. On an OFDM link,
  offsets are always tracked, and the channel output has the users of each subcarrier in turn.

  A frame is one pilot slot for each user, then the data slots. Frames are counted from the
  first item, and again from every frame_start tag.

  SNR: received power over noise power at each antenna, or auto to estimate
  it for each frame. It can change while running.

  Options: Array Shape is (rows, columns) for a planar array. The calibration file comes from
  gr-onebitce calibrate.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

  Message ports: command takes a (name . value) pair or a dict, with the names snr_db, preset,
  estimator, detector, refine. Each message output sends its reading as a (name . value) pair, up
  to ten times a second.

file_format: 1
