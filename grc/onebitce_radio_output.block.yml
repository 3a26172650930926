id: onebitce_radio_output
label: Radio Output
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: onebitce_link_0
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: "1e6"
- id: start_time
  label: Start Time (s)
  dtype: raw
  default: "None"
- id: backoff_db
  label: Back-off (dB)
  dtype: real
  default: "12"
- id: burst_frames
  label: Frames in a Burst
  dtype: int
  default: "0"
- id: pause_slots
  label: Pause (samples)
  dtype: int
  default: "0"
  hide: ${ 'none' if burst_frames else 'part' }

inputs:
- label: sent
  domain: stream
  dtype: complex

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ hasattr(link, 'waveform') }
- ${ sample_rate >= 1 }
- ${ start_time is None or start_time >= 0 }
- ${ 0 <= backoff_db <= 100 }
- ${ burst_frames >= 0 and pause_slots >= 0 }
- ${ not pause_slots or (burst_frames > 0 and start_time is not None) }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.radio_output(
        link=${link},
        sample_rate=${sample_rate},
        start_time=${start_time},
        backoff_db=${backoff_db},
        burst_frames=${burst_frames},
        pause_slots=${pause_slots},
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'sample_rate': ${sample_rate},
        'start_time': ${start_time}, 'backoff_db': ${backoff_db},
        'burst_frames': ${burst_frames}, 'pause_slots': ${pause_slots},
    })

documentation: |-
  Goes between one user's transmitter and its USRP Sink. It scales the samples for the DAC, and tags
  each burst with tx_sob, tx_time and tx_eob. Leave the sink's TSB Tag Name empty.

  Link: the ID of a MIMO Link block.

  Start Time: the radio's time for the first sample. Give all users the same. With None, each burst
  leaves at once.

  Back-off: how far the mean power of the frame's strongest symbol lies under full scale.

  Frames in a Burst: with 0, the stream is one burst without an end. Pause is the time between bursts.

  No real radio has tried this block.

file_format: 1
