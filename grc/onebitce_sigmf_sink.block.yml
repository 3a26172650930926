id: onebitce_sigmf_sink
label: Array SigMF Sink
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: recording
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
- id: adc_bits
  label: ADC Bits
  dtype: raw
  default: "1"
  options: ["1", "2", "3", "4", "float('inf')"]
  option_labels: ["1", "2", "3", "4", Unquantized]
  hide: ${ 'all' if link else 'part' if adc_bits == 1 else 'none' }
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [qpsk, "16qam", "64qam"]
  option_labels: [QPSK, "16-QAM", "64-QAM"]
  hide: ${ 'all' if link else 'none' }
- id: pilots
  label: Pilots
  dtype: string
  default: sequential
  options: [sequential, dft]
  option_labels: [Sequential, DFT]
  hide: ${ 'all' if link else 'none' }
- id: preamble
  label: Preamble
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'all' if link else 'none' if preamble else 'part' }
- id: datatype
  label: Stored As
  dtype: string
  default: cf32_le
  options: ["cf32_le", "ci16_le", "ci8", "cu8", packed]
  option_labels: ["Complex float32", "Complex int16", "Complex int8", "Complex uint8", "Packed bits"]
- id: overwrite
  label: Overwrite
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
- id: array_shape
  label: Array Shape
  dtype: raw
  default: "None"
  category: Options
  hide: ${ 'all' if link else 'part' }
- id: sample_rate
  label: "Sample Rate (0: unknown)"
  dtype: real
  default: "0"
  category: Options
  hide: part
- id: frequency
  label: "Frequency (0: unknown)"
  dtype: real
  default: "0"
  category: Options
  hide: part
- id: full_scale
  label: Integer Full Scale
  dtype: real
  default: "1.0"
  category: Options
  hide: part

inputs:
- label: slots
  domain: stream
  dtype: ${ 'byte' if datatype == 'packed' else 'complex' }
  vlen: ${ (link.adc.packed_size(link.num_antennas) if link else (num_antennas * adc_bits + 3) // 4) if datatype == 'packed' else (link.num_antennas if link else num_antennas) }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ link or adc_bits in (1, 2, 3, 4, float('inf')) }
- ${ path != '' }
- ${ link or 2 <= num_antennas <= 4096 }
- ${ link or 0 <= num_users <= 256 }
- ${ link or 0 <= data_slots <= 1000000 }
- ${ link or modulation.lower().replace('-', '').replace('_', '') in ('qpsk', '16qam', '64qam') }
- ${ link or pilots.lower().replace('-', '').replace('_', '') in ('sequential', 'dft') }
- ${ datatype.lower() in ('sc16', 'sc8', 'fc32', 'cs16', 'cf64_le', 'cf32_le', 'ci16_le', 'ci8', 'cu8', 'packed') }
- ${ link or array_shape is None or (len(array_shape) == 2 and array_shape[0] * array_shape[1] == num_antennas) }
- ${ 0 <= sample_rate <= 1e12 }
- ${ 0 <= frequency <= 1e12 }
- ${ full_scale > 0 }
- ${ link or (num_users + data_slots) * max(num_antennas, num_users) <= 2**24 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.sigmf_sink(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
        adc_bits=${adc_bits},
        num_users=${num_users},
        data_slots=${data_slots},
        modulation=${modulation},
        pilots=${pilots},
        preamble=${preamble},
        array_shape=${array_shape},
    % endif
        path=${path},
        datatype=${datatype},
        overwrite=${overwrite},
        sample_rate=${sample_rate},
        frequency=${frequency},
        full_scale=${full_scale},
    )
  callbacks:
  - |-
    follow_variables({
        'path': ${path}, 'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'num_users': ${num_users}, 'data_slots': ${data_slots}, 'adc_bits': ${adc_bits},
        'modulation': ${modulation}, 'pilots': ${pilots}, 'preamble': ${preamble},
        'datatype': ${datatype}, 'overwrite': ${overwrite}, 'array_shape': ${array_shape},
        'sample_rate': ${sample_rate}, 'frequency': ${frequency}, 'full_scale': ${full_scale},
    })

documentation: |-
  Records slots as one multi-channel SigMF recording, which stays readable if the program is
  killed. The frame goes into the metadata, so that gr-onebitce receive needs no flags; 0 users
  leaves it out. A radio's tags give the time, the rate and the frequency, and show any gaps.

  Options: Integer Full Scale is the sample value that becomes an integer type's largest.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

file_format: 1
