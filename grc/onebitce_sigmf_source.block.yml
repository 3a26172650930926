id: onebitce_sigmf_source
label: Array SigMF Source
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ""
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
- id: packed
  label: Packed Slots
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'none' if packed else 'part' }
- id: datatype
  label: Raw File Type
  dtype: string
  default: cf32_le
  options: ["cf32_le", "ci16_le", "ci8", "cu8", "cf32_be", "ci16_be"]
  option_labels: ["Complex float32", "Complex int16", "Complex int8", "Complex uint8", "Complex float32, big-endian", "Complex int16, big-endian"]
  category: Options
  hide: part
- id: variable
  label: Array Name
  dtype: string
  default: ""
  category: Options
  hide: part
- id: repeat
  label: Repeat
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]

outputs:
- label: slots
  domain: stream
  dtype: ${ 'byte' if packed else 'complex' }
  vlen: ${ (link.adc.packed_size(link.num_antennas) if link else (num_antennas + 3) // 4) if packed else (link.num_antennas if link else num_antennas) }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ path != '' }
- ${ link or 2 <= num_antennas <= 4096 }
- ${ datatype.lower() in ('sc16', 'sc8', 'fc32', 'cs16', 'cf64_le', 'cf32_le', 'ci16_le', 'ci8', 'cu8', 'cf32_be', 'ci16_be') }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.sigmf_source(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
    % endif
        path=${path},
        packed=${packed},
        datatype=${datatype},
        variable=${variable},
        repeat=${repeat},
    )
  callbacks:
  - |-
    follow_variables({
        'path': ${path}, 'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'packed': ${packed}, 'datatype': ${datatype}, 'variable': ${variable}, 'repeat': ${repeat},
    })

documentation: |-
  Plays a multi-channel recording: a SigMF file, collection or archive, or raw files. For a file
  per antenna, use a pattern such as rx_*.sigmf-meta.

  Antennas and Packed Slots must agree with the metadata. Raw File Type applies only where there
  is no metadata, and Array Name where a .npz, .mat or HDF5 file has several arrays. Each gap that the metadata knows of gets an rx_time tag.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

file_format: 1
