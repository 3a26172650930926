id: onebitce_beam_view
label: Beamspace View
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
- id: user
  label: User
  dtype: int
  default: "0"
- id: array_shape
  label: Array Shape
  dtype: raw
  default: "None"
  category: Options
  hide: ${ 'all' if link else 'part' }
- id: show_ports
  label: Show Message Ports
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: part
- id: in_db
  label: In dB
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
- label: beams
  domain: stream
  dtype: float
  vlen: ${ link.num_antennas if link else num_antennas }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ link or 2 <= num_antennas <= 4096 }
- ${ link or 1 <= num_users <= 256 }
- ${ link or 0 <= data_slots <= 1000000 }
- ${ 0 <= user < (link.num_users if link else num_users) }
- ${ link or array_shape is None or (len(array_shape) == 2 and array_shape[0] * array_shape[1] == num_antennas) }
- ${ link or (num_users + data_slots) * max(num_antennas, num_users) <= 2**24 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.beam_view(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
        num_users=${num_users},
        data_slots=${data_slots},
        array_shape=${array_shape},
    % endif
        user=${user},
        in_db=${in_db},
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'num_users': ${num_users}, 'data_slots': ${data_slots}, 'array_shape': ${array_shape},
        'in_db': ${in_db},
    })
  - set_user(${user})

documentation: |-
  One user's beamspace magnitudes, once a frame, for a QT GUI Vector Sink. Broadside is in the
  middle. The user can change while running.

  It reads that user's pilot slot: of an estimator's stream, or of 1-bit slots with sequential
  pilots. It also takes the channel output of a source or a receiver. On OFDM it takes only that,
  and shows the root mean square over the subcarriers.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

  Message ports: command takes a (name . value) pair or a dict, with the name user.

file_format: 1
