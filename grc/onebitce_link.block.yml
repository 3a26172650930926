id: onebitce_link
label: MIMO Link
flags: [show_id, python]

parameters:
- id: num_antennas
  label: Antennas (B)
  dtype: int
  default: "256"
- id: num_users
  label: Users (U)
  dtype: int
  default: "16"
- id: waveform
  label: Waveform
  dtype: string
  default: single_carrier
  options: [single_carrier, ofdm, grid, file]
  option_labels: [Single carrier, OFDM, Grid, From a link file]
- id: link_file
  label: Link File or Name
  dtype: file_open
  default: ""
  hide: ${ 'none' if waveform == 'file' else 'all' }
- id: data_slots
  label: Data Slots
  dtype: int
  default: "240"
  hide: ${ 'none' if waveform == 'single_carrier' else 'all' }
- id: fft_size
  label: FFT Size
  dtype: int
  default: "256"
  hide: ${ 'none' if waveform in ('ofdm', 'grid') else 'all' }
- id: cp_length
  label: Prefix Length
  dtype: int
  default: "32"
  hide: ${ 'none' if waveform == 'ofdm' else 'all' }
- id: used
  label: Used Subcarriers
  dtype: raw
  default: "192"
  hide: ${ 'none' if waveform == 'ofdm' else 'all' }
- id: data_symbols
  label: Data Symbols
  dtype: int
  default: "12"
  hide: ${ 'none' if waveform == 'ofdm' else 'all' }
- id: subcarriers
  label: Subcarriers
  dtype: raw
  default: "range(-96, 96)"
  hide: ${ 'none' if waveform == 'grid' else 'all' }
- id: known
  label: Known Values
  dtype: raw
  default: "None"
  hide: ${ 'part' if waveform == 'grid' else 'all' }
- id: prefixes
  label: Prefixes
  dtype: raw
  default: "0"
  hide: ${ 'part' if waveform == 'grid' else 'all' }
- id: gaps
  label: Gaps
  dtype: raw
  default: "0"
  hide: ${ 'part' if waveform == 'grid' else 'all' }
- id: max_delay
  label: Max Delay
  dtype: raw
  default: "None"
  hide: ${ 'part' if waveform == 'grid' else 'all' }
- id: pilot_table
  label: Pilot Table
  dtype: raw
  default: "None"
  category: Options
  hide: ${ 'part' if waveform == 'ofdm' else 'all' }
- id: pilot_prefixes
  label: Pilot Prefixes
  dtype: raw
  default: "None"
  category: Options
  hide: ${ 'part' if waveform == 'ofdm' else 'all' }
- id: tracking_tones
  label: Tracking Tones
  dtype: raw
  default: "()"
  category: Options
  hide: ${ 'part' if waveform == 'ofdm' else 'all' }
- id: labels
  label: Bit Labels
  dtype: string
  default: 3gpp
  options: [3gpp, "802.11"]
  option_labels: [3GPP, "802.11"]
  category: Options
  hide: ${ 'part' if waveform in ('ofdm', 'grid') else 'all' }
- id: adc_bits
  label: ADC Bits
  dtype: raw
  default: "1"
  options: ["1", "2", "3", "4", "float('inf')"]
  option_labels: ["1", "2", "3", "4", Unquantized]
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [qpsk, "16qam", "64qam"]
  option_labels: [QPSK, "16-QAM", "64-QAM"]
- id: pilots
  label: Pilots
  dtype: string
  default: sequential
  options: [sequential, dft]
  option_labels: [Sequential, DFT]
  hide: ${ 'none' if waveform == 'single_carrier' else 'all' }
- id: preamble
  label: Preamble
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'all' if waveform in ('grid', 'file') else 'none' if preamble else 'part' }
- id: array_shape
  label: Array Shape
  dtype: raw
  default: "None"
  hide: ${ 'none' if array_shape else 'part' }

value: ${ onebitce.links.from_form(locals()) }

# The fields are named in strings, since GRC rewrites any bare word that is also a variable's ID.
templates:
  imports: from gnuradio import onebitce
  var_make: |-
    self.${id} = ${id} = onebitce.links.from_form({
        'num_antennas': ${num_antennas}, 'num_users': ${num_users}, 'waveform': ${waveform},
        'link_file': ${link_file}, 'data_slots': ${data_slots}, 'fft_size': ${fft_size},
        'cp_length': ${cp_length}, 'used': ${used}, 'data_symbols': ${data_symbols},
        'pilot_table': ${pilot_table}, 'pilot_prefixes': ${pilot_prefixes},
        'tracking_tones': ${tracking_tones}, 'labels': ${labels}, 'adc_bits': ${adc_bits},
        'modulation': ${modulation}, 'pilots': ${pilots}, 'preamble': ${preamble},
        'array_shape': ${array_shape}, 'subcarriers': ${subcarriers}, 'known': ${known},
        'prefixes': ${prefixes}, 'gaps': ${gaps}, 'max_delay': ${max_delay},
    })
    onebitce.report_at_exit(self)
  callbacks:
  - |-
    self.set_${id}(onebitce.links.from_form({
        'num_antennas': ${num_antennas}, 'num_users': ${num_users}, 'waveform': ${waveform},
        'link_file': ${link_file}, 'data_slots': ${data_slots}, 'fft_size': ${fft_size},
        'cp_length': ${cp_length}, 'used': ${used}, 'data_symbols': ${data_symbols},
        'pilot_table': ${pilot_table}, 'pilot_prefixes': ${pilot_prefixes},
        'tracking_tones': ${tracking_tones}, 'labels': ${labels}, 'adc_bits': ${adc_bits},
        'modulation': ${modulation}, 'pilots': ${pilots}, 'preamble': ${preamble},
        'array_shape': ${array_shape}, 'subcarriers': ${subcarriers}, 'known': ${known},
        'prefixes': ${prefixes}, 'gaps': ${gaps}, 'max_delay': ${max_delay},
    }))

documentation: |-
  Everything on which the users and the receiver must agree. Give this block's ID as the Link of
  the other blocks, and they hide their own copies of these parameters.

  A single-carrier frame is an optional preamble, one pilot slot for each user, and then the data
  slots. The preamble lets Frame Sync find the frames. An OFDM frame has pilot symbols and data
  symbols, and is found by its pilots. Used Subcarriers is a count, or a list of bins in data order.

  A grid describes any frame. Subcarriers lists its bins in data order. Known Values is what each
  user sends, as (users, symbols, subcarriers), with NaN or None for data: an array, lists, or the
  quoted name of a .npy or .mat file in the working folder. Prefixes and Gaps are slots, as one
  number or one for each symbol. With an FFT Size of 1 and the Subcarriers [0], it is single-carrier.

  A link file, or a name such as renew, gives the waveform. The other fields are still those here.
  Array Shape is (rows, columns) for a planar array.

  ADC Bits can change while running, unless the slots are packed. A change to any other field is
  ignored with a warning.

file_format: 1
