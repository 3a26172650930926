id: onebitce_array_impairments
label: Array Impairments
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
- id: phase_error_deg
  label: Phase Error (deg)
  dtype: real
  default: "0"
- id: dc_offset
  label: DC Offset
  dtype: real
  default: "0"
- id: lead_slots
  label: Leading Noise Slots
  dtype: int
  default: "0"
- id: gap_start
  label: Gap Start
  dtype: int
  default: "0"
- id: gap_slots
  label: Gap Slots
  dtype: int
  default: "0"
- id: seed
  label: Seed
  dtype: raw
  default: "None"
  hide: part
- id: offset_rms
  label: Offset RMS
  dtype: real
  default: "0"
  hide: ${ 'none' if offset_rms else 'part' }
- id: stuck_antennas
  label: Stuck Antennas
  dtype: raw
  default: "0"
  hide: ${ 'none' if stuck_antennas else 'part' }
- id: dead_antennas
  label: Dead Antennas
  dtype: raw
  default: "0"
  hide: ${ 'none' if dead_antennas else 'part' }

inputs:
- label: slots
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }

outputs:
- label: slots
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ link or 2 <= num_antennas <= 4096 }
- ${ 0 <= phase_error_deg <= 180 }
- ${ 0 <= dc_offset <= 1e6 }
- ${ 0 <= offset_rms <= 1e6 }
- ${ not isinstance(stuck_antennas, int) or 0 <= stuck_antennas <= (link.num_antennas if link else num_antennas) }
- ${ not isinstance(dead_antennas, int) or 0 <= dead_antennas <= (link.num_antennas if link else num_antennas) }
- ${ lead_slots >= 0 }
- ${ gap_start >= 0 }
- ${ gap_slots >= 0 }
- ${ seed is None or (isinstance(seed, int) and seed >= 0) }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.array_impairments(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
    % endif
        phase_error_deg=${phase_error_deg},
        dc_offset=${dc_offset},
        lead_slots=${lead_slots},
        gap_start=${gap_start},
        gap_slots=${gap_slots},
        seed=${seed},
        offset_rms=${offset_rms},
        stuck_antennas=${stuck_antennas},
        dead_antennas=${dead_antennas},
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'phase_error_deg': ${phase_error_deg}, 'dc_offset': ${dc_offset},
        'lead_slots': ${lead_slots}, 'gap_start': ${gap_start}, 'gap_slots': ${gap_slots},
        'seed': ${seed}, 'offset_rms': ${offset_rms}, 'stuck_antennas': ${stuck_antennas},
        'dead_antennas': ${dead_antennas},
    })

documentation: |-
  Makes a simulated stream look like a testbed's. Each antenna gets a fixed phase error and a DC
  offset, noise comes before the first frame, some slots go missing, and the frame_start tags
  are removed.

  Offset RMS adds a random fixed offset to each antenna, like a comparator's. Stuck Antennas put out
  one value, and Dead Antennas only noise. Give either as a count or as a list.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

file_format: 1
