id: onebitce_packet_file_sink
label: Packet File Sink
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: received

inputs:
- id: pdus
  domain: message

templates:
  imports: from gnuradio import onebitce
  make: |-
    onebitce.packet_file_sink(path=${path})
    onebitce.report_at_exit(self)
  callbacks:
  - |-
    follow_variables({'path': ${path}})

documentation: |-
  Takes a Packet Receiver's PDUs, and writes the file that a Packet File Source has sent, when the
  flowgraph ends or is stopped.

  If bytes are missing, it lists them, and the program exits with status 1. The file is then left
  as it was, and what arrived goes into a file whose name ends in .partial.

file_format: 1
