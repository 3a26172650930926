id: onebitce_mmwave_source
label: mmWave Source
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
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: "10"
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [qpsk, "16qam", "64qam"]
  option_labels: [QPSK, "16-QAM", "64-QAM"]
  hide: ${ 'all' if link else 'none' }
- id: channel
  label: Channel
  dtype: string
  default: los
  options: [los, nlos, paths, rayleigh, file]
  option_labels: ["Line of sight", "Non-line of sight", "L paths", Rayleigh, "From a file"]
- id: channel_file
  label: Channel File
  dtype: file_open
  default: ""
  hide: ${ 'none' if channel == 'file' else 'all' }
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
- id: frames
  label: "Frames (0: endless)"
  dtype: int
  default: "0"
  hide: ${ 'none' if frames else 'part' }
- id: seed
  label: Seed
  dtype: raw
  default: "None"
  hide: part
- id: variable
  label: File Variable
  dtype: string
  default: ""
  category: Options
  hide: part
- id: axes
  label: File Axes
  dtype: string
  default: ""
  category: Options
  hide: part
- id: num_paths
  label: Paths (L)
  dtype: int
  default: "3"
  category: Options
  hide: part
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
- id: sample_rate
  label: Sample Rate
  dtype: real
  default: "61.44e6"
  hide: ${ 'all' if link and link.waveform.kind == 'nr_pusch' and sample_rate == 61.44e6 else 'none' if speed_kmh or phase_noise_deg or (link and not link.waveform.is_flat) else 'all' }
- id: num_taps
  label: Taps
  dtype: raw
  default: "None"
  category: Options
  hide: ${ 'part' if link and not link.waveform.is_flat else 'all' }
- id: speed_kmh
  label: Speed (km/h)
  dtype: real
  default: "0"
  category: Air
  hide: ${ 'none' if speed_kmh else 'part' }
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: "60e9"
  category: Air
  hide: part
- id: phase_noise_deg
  label: Phase Noise (deg rms)
  dtype: real
  default: "0"
  category: Air
  hide: ${ 'none' if phase_noise_deg else 'part' }
- id: phase_noise_hz
  label: Loop Bandwidth (Hz)
  dtype: real
  default: "100e3"
  category: Air
  hide: part
- id: interferer
  label: Interferer
  dtype: string
  default: none
  options: [none, noise, tone, ofdm]
  option_labels: ["None", Noise, Tone, "Another cell's OFDM"]
  category: Air
  hide: ${ 'part' if interferer == 'none' else 'none' }
- id: interferer_db
  label: Interferer Power (dB)
  dtype: real
  default: "0"
  category: Air
  hide: ${ 'all' if interferer == 'none' else 'none' }
- id: interferer_deg
  label: Interferer Azimuth (deg)
  dtype: raw
  default: "None"
  category: Air
  hide: ${ 'all' if interferer == 'none' else 'part' }
- id: show_ports
  label: Show Message Ports
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: part

inputs:
- id: command
  domain: message
  optional: true
  hide: ${ not show_ports }

outputs:
- label: slots
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }
- label: channel
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }
  optional: true
- label: bits
  domain: stream
  dtype: byte
  optional: true

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ link or 2 <= num_antennas <= 4096 }
- ${ link or 1 <= num_users <= 256 }
- ${ link or 0 <= data_slots <= 1000000 }
- ${ snr_db >= -60 }
- ${ link or modulation.lower().replace('-', '').replace('_', '') in ('qpsk', '16qam', '64qam') }
- ${ channel.lower().replace('-', '').replace('_', '') in ('los', 'nlos', 'paths', 'rayleigh', 'file') }
- ${ channel != 'file' or channel_file != '' }
- ${ link or pilots.lower().replace('-', '').replace('_', '') in ('sequential', 'dft') }
- ${ frames >= 0 }
- ${ seed is None or (isinstance(seed, int) and seed >= 0) }
- ${ axes == '' or ('b' in axes.lower() and set(axes.lower()) <= set('dubtkc')) }
- ${ sample_rate >= 1 }
- ${ num_taps is None or 1 <= num_taps <= 4096 }
- ${ 0 <= speed_kmh <= 1e5 }
- ${ channel != 'file' or speed_kmh == 0 }
- ${ 1e6 <= carrier_hz <= 1e13 }
- ${ 0 <= phase_noise_deg <= 180 }
- ${ 1 <= phase_noise_hz <= 1e12 }
- ${ interferer.lower() in ('none', 'noise', 'tone', 'ofdm') }
- ${ -100 <= interferer_db <= 100 }
- ${ interferer_deg is None or -90 <= interferer_deg <= 90 }
- ${ 1 <= num_paths <= 1024 }
- ${ 1e-20 <= channel_power <= 1e20 }
- ${ link or array_shape is None or (len(array_shape) == 2 and array_shape[0] * array_shape[1] == num_antennas) }
- ${ link or (num_users + data_slots) * max(num_antennas, num_users) <= 2**24 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.mmwave_source(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
        num_users=${num_users},
        data_slots=${data_slots},
        modulation=${modulation},
        pilots=${pilots},
        preamble=${preamble},
        array_shape=${array_shape},
    % endif
        snr_db=${snr_db},
        channel=${ channel_file if channel() == 'file' else channel },
        frames=${frames},
        seed=${seed},
        variable=${variable},
        axes=${axes},
        sample_rate=${sample_rate},
        num_taps=${num_taps},
        num_paths=${num_paths},
        channel_power=${channel_power},
        air={
            'speed_kmh': ${speed_kmh}, 'carrier_hz': ${carrier_hz},
            'phase_noise_deg': ${phase_noise_deg}, 'phase_noise_hz': ${phase_noise_hz},
            'interferer': ${interferer}, 'interferer_db': ${interferer_db},
            'interferer_deg': ${interferer_deg},
        },
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'num_users': ${num_users}, 'data_slots': ${data_slots}, 'modulation': ${modulation},
        'pilots': ${pilots}, 'preamble': ${preamble}, 'frames': ${frames}, 'seed': ${seed},
        'variable': ${variable}, 'axes': ${axes}, 'num_paths': ${num_paths},
        'channel_power': ${channel_power}, 'array_shape': ${array_shape},
        'sample_rate': ${sample_rate}, 'num_taps': ${num_taps},
    })
  - set_snr_db(${snr_db})
  - set_channel(${ channel_file if channel() == 'file' else channel })
  - |-
    set_air({
        'speed_kmh': ${speed_kmh}, 'carrier_hz': ${carrier_hz},
        'phase_noise_deg': ${phase_noise_deg}, 'phase_noise_hz': ${phase_noise_hz},
        'interferer': ${interferer}, 'interferer_db': ${interferer_db},
        'interferer_deg': ${interferer_deg},
    })

documentation: |-
  Random bits, uplink transmitter and mmWave channel in one block. It puts out unquantized
  slots, with a frame_start tag on every frame.

  The optional outputs are the truth for the meters: each frame's channel, one item a user, and
  the bits. A seed makes every run the same.

  Channel: a model, or a .mat, .npy, .npz or HDF5 file whose drops repeat. Each frame gets a
  new, power-controlled drop. Channel and SNR can change while running; float('inf') means no
  noise.

  On an OFDM link the channel has delay spread. A model's delays become taps at the Sample Rate,
  and by default the taps fill the prefix. A file may hold taps or frequency responses.

  Options: File Variable names the array in a file that has several, and File Axes its axes in
  order (bud is antenna, user, drop). Paths applies to the L-path model. Array Shape is (rows,
  columns) for a planar array.

  Air: Speed gives each ray of a model its own Doppler shift at the Carrier. Phase Noise is each
  user's own locked oscillator. The Interferer's power counts against all users together, and
  with an azimuth of None each frame draws one. All can change while running.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

  Message ports: command takes a (name . value) pair or a dict, with the names snr_db, channel,
  air. The value of air is a dict, such as {'speed_kmh': 120}.

file_format: 1
