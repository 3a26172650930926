id: onebitce_ber_meter
label: BER Meter
flags: [python]

parameters:
- id: interval
  label: Bits per Reading
  dtype: int
  default: "10000"
  hide: part
- id: max_slip
  label: Largest Slip (bits)
  dtype: int
  default: "1048576"
  hide: part
- id: show_ports
  label: Show Message Ports
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: part

inputs:
- label: bits
  domain: stream
  dtype: byte
- label: truth
  domain: stream
  dtype: byte
- id: command
  domain: message
  optional: true
  hide: ${ not show_ports }

outputs:
- label: ber
  domain: stream
  dtype: float
  optional: true
- id: ber
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: errors
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: bits
  domain: message
  optional: true
  hide: ${ not show_ports }
- id: slips
  domain: message
  optional: true
  hide: ${ not show_ports }

asserts:
- ${ interval >= 1 }
- ${ 0 <= max_slip <= 2**24 }

templates:
  imports: from gnuradio import onebitce
  make: |-
    onebitce.ber_meter(
        interval=${interval},
        max_slip=${max_slip},
    )
    onebitce.report_at_exit(self)
  callbacks:
  - |-
    follow_variables({
        'interval': ${interval}, 'max_slip': ${max_slip},
    })

documentation: |-
  Counts bit errors against the truth. The optional output gives the running bit error rate; so
  does the method ber().

  When either input loses or gains bits, up to Largest Slip at a time, it finds its place again
  and counts a slip. With 0, it never looks.

  It starts again whenever a setting changes upstream.

  Message ports: command takes a (name . value) pair or a dict, with the name reset. Each message
  output sends its reading as a (name . value) pair, up to ten times a second.

file_format: 1
