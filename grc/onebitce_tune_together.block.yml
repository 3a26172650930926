id: onebitce_tune_together
label: Timed USRP Tuning
flags: [python]

parameters:
- id: radio
  label: USRP Source ID
  dtype: name
  default: uhd_usrp_source_0
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: "2.45e9"
- id: lead
  label: Lead (s)
  dtype: real
  default: "0.1"
  hide: part

asserts:
- ${ frequency >= 0 }
- ${ 0.001 <= lead <= 10 }

templates:
  imports: from gnuradio import onebitce
  make: onebitce.tune_together(self.${radio}, ${frequency}, ${lead})
  callbacks:
  - self.${id} = onebitce.tune_together(self.${radio}, ${frequency}, ${lead})

documentation: |-
  Tunes all channels of a USRP Source with one timed command, before the flowgraph starts. On
  daughterboards that support it, the channels then have the same phase offsets after every restart,
  so that a calibration stays valid. The boards must share their clock and their time.

  No real radio has tried this block.

file_format: 1
