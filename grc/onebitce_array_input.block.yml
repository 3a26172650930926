id: onebitce_array_input
label: Array Input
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
- id: dc_slots
  label: DC Average (slots)
  dtype: int
  default: "65536"
- id: swap_iq
  label: Swap I and Q
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'none' if swap_iq else 'part' }

inputs:
- label: ch
  domain: stream
  dtype: complex
  multiplicity: ${ link.num_antennas if link else num_antennas }

outputs:
- label: slots
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ link or 2 <= num_antennas <= 4096 }
- ${ dc_slots >= 0 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.array_input(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
    % endif
        dc_slots=${dc_slots},
        swap_iq=${swap_iq},
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'dc_slots': ${dc_slots}, 'swap_iq': ${swap_iq},
    })

documentation: |-
  Joins a radio's streams, one for each antenna, into slots. Tags are kept, and the copies that
  a radio puts on every channel become one.

  The DC offset of each antenna is estimated over about the given number of slots, and
  subtracted; 0 leaves it in. It must go before the sign is taken. The users' data must be
  scrambled, or its own mean is removed too.

  Swap I and Q is for a radio or a wiring that has them the other way round.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

file_format: 1
