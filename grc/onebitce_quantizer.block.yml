id: onebitce_quantizer
label: 1-Bit Quantizer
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
  options: ["1", "2", "3", "4", "float('inf')"]
  option_labels: ["1", "2", "3", "4", Unquantized]
  hide: ${ 'all' if link else 'none' }
- id: packed
  label: Packed Slots
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: ${ 'none' if packed else 'part' }
- id: input_power
  label: Input Power
  dtype: raw
  default: "None"
  category: Options
  hide: part
- id: agc
  label: Gain Control
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["One step for all", "Each antenna's own"]
  hide: ${ 'none' if agc else 'part' }
- id: show_ports
  label: Show Message Ports
  dtype: bool
  default: "False"
  options: ["False", "True"]
  option_labels: ["No", "Yes"]
  hide: part

inputs:
- label: slots
  domain: stream
  dtype: complex
  vlen: ${ link.num_antennas if link else num_antennas }
- id: command
  domain: message
  optional: true
  hide: ${ not show_ports }

outputs:
- label: signs
  domain: stream
  dtype: ${ 'byte' if packed else 'complex' }
  vlen: ${ (link.adc.packed_size(link.num_antennas) if link else (num_antennas * adc_bits + 3) // 4) if packed else (link.num_antennas if link else num_antennas) }

asserts:
- ${ link is None or hasattr(link, 'waveform') }
- ${ input_power is None or input_power > 0 }
- ${ link or adc_bits in (1, 2, 3, 4, float('inf')) }
- ${ link or 2 <= num_antennas <= 4096 }

templates:
  # Without a MIMO Link of the default ID, that name means no link.
  imports: |-
    from gnuradio import onebitce
    ${'' if 'onebitce_link_0' in [x.name for x in link._param.parent_flowgraph.iter_enabled_blocks()] else 'onebitce_link_0 = None'}
  make: |-
    onebitce.quantizer(
    % if link():
        link=${link},
    % else:
        num_antennas=${num_antennas},
        adc_bits=${adc_bits},
    % endif
        packed=${packed},
        input_power=${input_power},
        agc=${agc},
    )
    onebitce.report_at_exit(self)
  callbacks:
  - |-
    follow_variables({
        'link': ${link if link() else None}, 'num_antennas': ${num_antennas}, 'packed': ${packed},
        'input_power': ${input_power}, 'agc': ${agc},
    })
  - set_adc_bits(${adc_bits})

documentation: |-
  The ADCs. With one bit they give the sign of each real and imaginary part, with +1 for zero.
  With 2 to 4 bits they are uniform, and give the middle of each cell.

  Their step follows the running power of the input, over all antennas or for each by itself. An
  Input Power under Options fixes it instead.

  Packed, a slot is B/4 bytes for each bit. The cells are numbered from the highest down, and
  stored from the least significant bit on.

  Link: the ID of a MIMO Link block, in place of the parameters that it then hides.

  Message ports: command takes a (name . value) pair or a dict, with the name adc_bits.

file_format: 1
