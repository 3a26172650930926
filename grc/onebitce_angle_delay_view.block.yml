id: onebitce_angle_delay_view
label: Angle-Delay View
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: onebitce_link_0
- id: user
  label: User
  dtype: int
  default: "0"
- id: show_ports
  label: Show Message Ports
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: part

inputs:
- label: channel
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else 256 }
- id: command
  domain: message
  optional: true
  hide: ${ not show_ports }

outputs:
- label: dB
  domain: stream
  dtype: float

asserts:
- ${ link is None or not link.waveform.is_flat }
- ${ 0 <= user < (link.num_users if link else 16) }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: onebitce.angle_delay_view(link=${link if link() else "onebitce.links.load('ofdm')"}, user=${user})
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else "onebitce.links.load('ofdm')"},
    })
  - set_user(${user})

documentation: |-
  One user's power over beams and delays, from the channel output of an OFDM source or receiver.
  The user can change while running.

  For each frame it puts out a row for each slot of delay within the prefix, or within a grid's
  Max Delay. A row has a value for each beam, in dB below the peak, with broadside in the middle.
  Show it on a QT GUI Time Raster Sink with that many rows and columns, and an Update Period of 0.

  Message ports: command takes a (name . value) pair or a dict, with the name user.

file_format: 1
