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
  hide: ${ 'all' if waveform == 'nr_pusch' else 'none' }
- id: waveform
  label: Waveform
  dtype: string
  default: single_carrier
  options: [single_carrier, ofdm, grid, nr_pusch, file]
  option_labels: [Single carrier, OFDM, Grid, 5G NR PUSCH, From a link file]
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
  hide: ${ 'none' if waveform in ('ofdm', 'grid', 'nr_pusch') else 'all' }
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
- id: phases
  label: Symbol Phases
  dtype: raw
  default: "()"
  category: Options
  hide: ${ 'part' if waveform == 'grid' else 'all' }
- id: leads
  label: Leads
  dtype: raw
  default: "()"
  category: Options
  hide: ${ 'part' if waveform == 'grid' else 'all' }
- id: prbs
  label: Resource Blocks
  dtype: int
  default: "16"
  hide: ${ 'none' if waveform == 'nr_pusch' else 'all' }
- id: spacing_khz
  label: Spacing (kHz)
  dtype: int
  default: "30"
  hide: ${ 'none' if waveform == 'nr_pusch' else 'all' }
- id: mcs
  label: MCS
  dtype: int
  default: "14"
  hide: ${ 'none' if waveform == 'nr_pusch' else 'all' }
- id: cell_id
  label: Cell ID
  dtype: int
  default: "1"
  hide: ${ 'part' if waveform == 'nr_pusch' else 'all' }
- id: rntis
  label: RNTIs
  dtype: raw
  default: "[1, 2, 3, 4]"
  hide: ${ 'none' if waveform == 'nr_pusch' else 'all' }
- id: dmrs_type
  label: DMRS Type
  dtype: int
  default: "1"
  category: Options
  hide: ${ 'part' if waveform == 'nr_pusch' else 'all' }
- id: dmrs_length
  label: DMRS Length
  dtype: int
  default: "1"
  category: Options
  hide: ${ 'part' if waveform == 'nr_pusch' else 'all' }
- id: dmrs_additional
  label: Additional DMRS
  dtype: int
  default: "0"
  category: Options
  hide: ${ 'part' if waveform == 'nr_pusch' else 'all' }
- id: cdm_groups
  label: CDM Groups
  dtype: int
  default: "2"
  category: Options
  hide: ${ 'part' if waveform == 'nr_pusch' else 'all' }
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
  hide: ${ 'all' if waveform == 'nr_pusch' else 'none' }
- id: code
  label: Packet Code
  dtype: string
  default: convolutional
  options: [convolutional, ldpc]
  option_labels: [Convolutional, LDPC]
  hide: ${ 'all' if waveform == 'nr_pusch' else 'none' if code == 'ldpc' else 'part' }
- id: code_rate
  label: Code Rate
  dtype: string
  default: "1/2"
  options: ["1/3", "1/2", "2/3", "3/4", "5/6"]
  hide: ${ 'none' if code == 'ldpc' and waveform != 'nr_pusch' else 'all' }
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
  hide: ${ 'all' if waveform in ('grid', 'nr_pusch', 'file') else 'none' if preamble else 'part' }
- id: array_shape
  label: Array Shape
  dtype: raw
  default: "None"
  hide: ${ 'none' if array_shape else 'part' }
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: "0"
  category: Options
  hide: ${ 'part' if waveform == 'nr_pusch' else 'all' }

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
        'phases': ${phases}, 'leads': ${leads}, 'prbs': ${prbs}, 'spacing_khz': ${spacing_khz},
        'mcs': ${mcs}, 'cell_id': ${cell_id}, 'rntis': ${rntis}, 'carrier_hz': ${carrier_hz},
        'dmrs_type': ${dmrs_type}, 'dmrs_length': ${dmrs_length},
        'dmrs_additional': ${dmrs_additional}, 'cdm_groups': ${cdm_groups},
        'code': ${code}, 'code_rate': ${code_rate},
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
        'phases': ${phases}, 'leads': ${leads}, 'prbs': ${prbs}, 'spacing_khz': ${spacing_khz},
        'mcs': ${mcs}, 'cell_id': ${cell_id}, 'rntis': ${rntis}, 'carrier_hz': ${carrier_hz},
        'dmrs_type': ${dmrs_type}, 'dmrs_length': ${dmrs_length},
        'dmrs_additional': ${dmrs_additional}, 'cdm_groups': ${cdm_groups},
        'code': ${code}, 'code_rate': ${code_rate},
    }))

documentation: |-
  Everything on which the users and the receiver must agree. The other blocks name this block's ID
  as their Link, and then hide their own copies of these parameters. A new block finds the first
  MIMO Link by itself, as long as that keeps its ID, onebitce_link_0.

  A single-carrier frame is an optional preamble, one pilot slot for each user, and then the data
  slots. The preamble lets Frame Sync find the frames. An OFDM frame has pilot symbols and data
  symbols, and is found by its pilots. Used Subcarriers is a count, or a list of bins in data order.

  A grid describes any frame. Subcarriers lists its bins in data order. Known Values is what each
  user sends, as (users, symbols, subcarriers), with NaN or None for data: an array, lists, or the
  quoted name of a .npy or .mat file in the working folder. Prefixes and Gaps are slots, as one
  number or one for each symbol. With an FFT Size of 1 and the Subcarriers [0], it is single-carrier.

  A 5G NR PUSCH has one user for each RNTI, and its MCS sets the modulation and the code.

  A link file, or a name such as renew, gives the waveform. The other fields are still those here.
  Array Shape is (rows, columns) for a planar array.

  ADC Bits can change while running, unless the slots are packed. A change to any other field is
  ignored with a warning.

file_format: 1
