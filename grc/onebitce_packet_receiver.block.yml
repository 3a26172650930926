id: onebitce_packet_receiver
label: Packet Receiver
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: onebitce_link_0
- id: snr_db
  label: SNR (dB)
  dtype: raw
  default: "'auto'"
- id: preset
  label: Preset
  dtype: string
  default: best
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
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ""
  category: Options
  hide: part
- id: quick_first
  label: Try Paper First
  dtype: bool
  default: "True"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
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
  vlen: ${ (link.adc.packed_size(link.num_antennas) if packed else link.num_antennas) if link else 1 }
- id: command
  domain: message
  optional: true
  hide: ${ not show_ports }

outputs:
- id: pdus
  domain: message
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
- id: packets
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: lost_packets
  domain: message
  optional: true
  hide: ${ not show_ports }

asserts:
- ${ threads is None or 1 <= threads <= 1024 }
- ${ hasattr(link, 'waveform') }
- ${ link.code == 'ldpc' or link.frame_bits >= 140 * link.num_users }
- ${ str(snr_db).lower() == 'auto' or float(str(snr_db).lower().replace('db', '').replace('\u2212', '-')) >= -60 }
- ${ preset.lower().replace('-', '').replace('_', '') in ('paper', 'fast', 'best', 'custom') }
- ${ 0 <= refine <= 20 }
- ${ 1e-20 <= channel_power <= 1e20 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
    auto = 'auto'
  make: |-
    onebitce.packet_receiver(
        link=${link},
        snr_db=${snr_db},
        preset=${ repr('paper') if preset() == 'custom' else preset },
        estimator=${ estimator if preset() == 'custom' else None },
        detector=${ detector if preset() == 'custom' else None },
        refine=${ refine if preset() == 'custom' else None },
        track_phase=${track_phase},
        threads=${threads},
        packed=${packed},
        channel_power=${channel_power},
        calibration=${calibration},
        quick_first=${quick_first},
    )
    onebitce.report_at_exit(self)
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'track_phase': ${track_phase}, 'packed': ${packed},
        'channel_power': ${channel_power}, 'calibration': ${calibration},
        'quick_first': ${quick_first}, 'threads': ${threads},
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
  The 1-Bit Receiver with a decoder behind it: the ADCs' slots in, the Packet Transmitter's PDUs
  out. A packet comes out right or not at all, and lost_packets() counts the others.

  The metadata has user, sequence, snr_db, time and slot. On a 5G NR link a packet is a transport
  block, and has its slot_number in place of a sequence.

  Link: the ID of a MIMO Link block. If it has a preamble, put Frame Sync in front.

  Try Paper First: the Best preset then runs only on frames that Paper fails to decode.

  The other parameters are those of the 1-Bit Receiver. The SNR and the preset can change while
  running.

file_format: 1
