id: onebitce_bussgang_equalizer
label: Bussgang Equalizer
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
  hide: ${ 'all' if link else 'none' if method == 'ep' or track_phase else 'part' }
- id: method
  label: Method
  dtype: string
  default: bmmse
  options: [bmmse, bmmse_fast, bzf, bmrc, ep]
  option_labels: ["Bussgang LMMSE", "Bussgang LMMSE, fast", "Bussgang ZF", "Bussgang MRC", "Expectation propagation"]
- id: track_phase
  label: Track Phase
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'none' if track_phase else 'part' }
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
- id: show_ports
  label: Show Message Ports
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }
- id: command
  domain: message
  optional: true
  hide: ${ not show_ports }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ link.num_users if link else num_users }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ not link or link.waveform.kind == 'single_carrier' }
- ${ not link or link.data_slots >= 1 }
- ${ not link or snr_db != 'auto' or (link.num_antennas > link.num_users and link.data_slots >= 2 * link.num_users + 4) }
- ${ link or adc_bits in (1, 2, 3, 4, float('inf')) }
- ${ link or 2 <= num_antennas <= 4096 }
- ${ link or 1 <= num_users <= 256 }
- ${ link or 1 <= data_slots <= 1000000 }
- ${ str(snr_db).lower() == 'auto' or float(str(snr_db).lower().replace('db', '').replace('\u2212', '-')) >= -60 }
- ${ link or modulation.lower().replace('-', '').replace('_', '') in ('qpsk', '16qam', '64qam') }
- ${ method.lower().replace('-', '').replace('_', '') in ('bmmse', 'bmmsefast', 'bzf', 'bmrc', 'ep') }
- ${ 1e-20 <= channel_power <= 1e20 }
- ${ link or (num_users + data_slots) * max(num_antennas, num_users) <= 2**24 }
- ${ link or snr_db != 'auto' or (num_antennas > num_users and data_slots >= 2 * num_users + 4) }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
    auto = 'auto'
  make: |-
    onebitce.bussgang_equalizer(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
        adc_bits=${adc_bits},
        num_users=${num_users},
        data_slots=${data_slots},
        modulation=${modulation},
    % endif
        snr_db=${snr_db},
        method=${method},
        track_phase=${track_phase},
        channel_power=${channel_power},
        normalize=${normalize},
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'num_users': ${num_users}, 'data_slots': ${data_slots}, 'adc_bits': ${adc_bits},
        'modulation': ${modulation}, 'track_phase': ${track_phase},
        'channel_power': ${channel_power}, 'normalize': ${normalize},
    })
  - set_snr_db(${snr_db})
  - set_method(${method})

documentation: |-
  Separates the users. It reads each frame's channel estimates from the pilot slots, writes
  zeros there, and puts out unbiased symbols for the data slots. The method can change while
  running. Expectation propagation needs the modulation, and waits for each frame's last slot.

  Track Phase undoes each user's carrier offset, up to 0.005 cycles a slot.

  A frame is one pilot slot for each user, then the data slots. Frames are counted from the
  first item, and again from every frame_start tag.

  SNR: received power over noise power at each antenna, or auto to estimate
  it for each frame. It can change while running.

  Options: Normalize Slots scales each slot's symbols to unit mean energy.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

  Message ports: command takes a (name . value) pair or a dict, with the names snr_db, method.

file_format: 1
