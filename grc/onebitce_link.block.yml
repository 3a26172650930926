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
- id: data_slots
  label: Data Slots
  dtype: int
  default: "240"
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
- id: preamble
  label: Preamble
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'none' if preamble else 'part' }
- id: array_shape
  label: Array Shape
  dtype: raw
  default: "None"
  hide: ${ 'none' if array_shape else 'part' }

# The fields are named in strings, since GRC rewrites any bare word that is also a variable's ID.
value: |-
  ${ onebitce.dsp.Link.from_fields({
      'num_antennas': num_antennas, 'num_users': num_users, 'data_slots': data_slots,
      'adc_bits': adc_bits, 'modulation': modulation, 'pilots': pilots, 'preamble': preamble,
      'array_shape': array_shape,
  }) }

templates:
  imports: from gnuradio import onebitce
  var_make: |-
    self.${id} = ${id} = onebitce.dsp.Link.from_fields({
        'num_antennas': ${num_antennas}, 'num_users': ${num_users}, 'data_slots': ${data_slots},
        'adc_bits': ${adc_bits}, 'modulation': ${modulation}, 'pilots': ${pilots},
        'preamble': ${preamble}, 'array_shape': ${array_shape},
    })
  callbacks:
  - |-
    self.set_${id}(onebitce.dsp.Link.from_fields({
        'num_antennas': ${num_antennas}, 'num_users': ${num_users}, 'data_slots': ${data_slots},
        'adc_bits': ${adc_bits}, 'modulation': ${modulation}, 'pilots': ${pilots},
        'preamble': ${preamble}, 'array_shape': ${array_shape},
    }))

documentation: |-
  Everything on which the users and the receiver must agree. Give this block's ID as the Link of
  the other blocks, and they hide their own copies of these parameters.

  A frame is an optional preamble, one pilot slot for each user, and then the data slots. The
  preamble lets Frame Sync find the frames. Array Shape is (rows, columns) for a planar array.

  ADC Bits can change while running, unless the slots are packed. Nothing else can.

file_format: 1
