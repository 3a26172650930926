id: onebitce_constellation
label: 1-Bit MIMO Constellation
flags: [show_id, python]

parameters:
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [qpsk, "16qam", "64qam"]
  option_labels: [QPSK, "16-QAM", "64-QAM"]

value: ${ onebitce.constellation(modulation) }

asserts:
- ${ modulation.lower().replace('-', '').replace('_', '') in ('qpsk', '16qam', '64qam') }

templates:
  imports: from gnuradio import onebitce
  var_make: self.${id} = ${id} = onebitce.constellation(modulation=${modulation})

documentation: |-
  The module's Gray map as a GNU Radio constellation object, for in-tree blocks such as
  Constellation Decoder. It has unit mean energy, and a symbol's first bit is its most
  significant.

file_format: 1
