id: onebitce_mse_meter
label: MSE Meter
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
- id: show_ports
  label: Show Message Ports
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: part

inputs:
- label: estimates
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }
- label: truth
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }
- id: command
  domain: message
  optional: true
  hide: ${ not show_ports }

outputs:
- label: dB
  domain: stream
  dtype: float
  optional: true
- id: mse_db
  domain: message
  optional: true
  hide: ${ not show_ports }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ link or 2 <= num_antennas <= 4096 }
- ${ link or 1 <= num_users <= 256 }
- ${ link or 0 <= data_slots <= 1000000 }
- ${ link or (num_users + data_slots) * max(num_antennas, num_users) <= 2**24 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.mse_meter(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
        num_users=${num_users},
        data_slots=${data_slots},
    % endif
    )
    onebitce.report_at_exit(self)
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'num_users': ${num_users}, 'data_slots': ${data_slots},
    })

documentation: |-
  The mean square error of channel estimates against the true channel. The optional output gives
  it in dB after every frame; so does the method mse_db().

  It can follow an estimator, or the 1-Bit Receiver's channel output.

  It starts again whenever a setting changes upstream.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

  Message ports: command takes a (name . value) pair or a dict, with the name reset. Each message
  output sends its reading as a (name . value) pair, up to ten times a second.

file_format: 1
