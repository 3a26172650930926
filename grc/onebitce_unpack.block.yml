id: onebitce_unpack
label: Unpack 1-Bit Slots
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
- id: adc_bits
  label: ADC Bits
  dtype: raw
  default: "1"
  options: ["1", "2", "3", "4"]
  option_labels: ["1", "2", "3", "4"]
  hide: ${ 'all' if link else 'part' if adc_bits == 1 else 'none' }

inputs:
- label: packed
  domain: stream
  dtype: byte
  vlen: ${ link.adc.packed_size(link.num_antennas) if link else (num_antennas * adc_bits + 3) // 4 }

outputs:
- label: signs
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ link or adc_bits in (1, 2, 3, 4) }
- ${ link or 2 <= num_antennas <= 4096 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.unpack(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
        adc_bits=${adc_bits},
    % endif
    )
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_antennas': ${num_antennas},
        'adc_bits': ${adc_bits},
    })

documentation: |-
  Turns the packed slots of the 1-Bit Quantizer back into complex vectors of signs or levels.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

file_format: 1
