id: onebitce_user_offsets
label: User Carrier Offsets
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: onebitce_link_0
  hide: ${ 'none' if link else 'part' }
- id: num_users
  label: Users (U)
  dtype: int
  default: "16"
  hide: ${ 'all' if link else 'none' }
- id: carrier_offset
  label: Offset (cycles/slot)
  dtype: real
  default: "0"
- id: offset_spread
  label: Spread (cycles/slot)
  dtype: real
  default: "0"

inputs:
- label: sent
  domain: stream
  dtype: complex
  vlen: ${ link.num_users if link else num_users }

outputs:
- label: sent
  domain: stream
  dtype: complex
  vlen: ${ link.num_users if link else num_users }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ link or 1 <= num_users <= 256 }
- ${ abs(carrier_offset) <= 0.5 }
- ${ 0 <= offset_spread <= 1 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.user_offsets(
    % if link():
        link=${link},
    % else:
        num_users=${num_users},
    % endif
        carrier_offset=${carrier_offset},
        offset_spread=${offset_spread},
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_users': ${num_users},
        'carrier_offset': ${carrier_offset}, 'offset_spread': ${offset_spread},
    })

documentation: |-
  Goes between the transmitter and the channel, and turns each user at its own carrier offset.
  The offsets lie evenly over the spread, around the given one.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

file_format: 1
