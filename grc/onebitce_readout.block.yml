id: onebitce_readout
label: QT GUI Readout
flags: [python]

parameters:
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

templates:
  imports: from gnuradio import onebitce
  make: |-
    onebitce.readout(self)
    ${gui_hint() % ('self.' + id)}

documentation: |-
  Shows the link, and the figures of every 1-Bit MIMO meter, receiver and frame finder, in the
  flowgraph's window. Each line is labelled with its block's Alias, from the Advanced tab, or else
  with its ID. It also shows the error of a block that has stopped the flowgraph. It needs no
  connection.

file_format: 1
