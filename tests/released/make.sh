#!/usr/bin/env bash
# Builds a release and has it write the folder of its name here: tests/released/make.sh COMMIT
# Run it once for each new release, after `./gr-onebitce test` has made .build/venv.
# The files are what users hold, so never edit them, and never make them again with later code.
set -euo pipefail

release=$1
here=$(dirname "$(readlink -f "$0")")
python=$here/../../.build/venv/bin/python
source=${TMPDIR:-/tmp}/onebitce-releases/$release

if [[ ! -d $source ]]; then
    mkdir -p "$source"
    git -C "$here/../.." archive "$release" | tar -x -C "$source"
    cmake -S "$source" -B "$source/build" -DPython_EXECUTABLE="$python"
    cmake --build "$source/build"
fi
export PYTHONPATH=$source/build/stage
mkdir -p "$here/$release/examples"
cd "$here/$release"
cp "$source"/examples/*.{grc,py} examples

run() { "$python" -m gnuradio.onebitce "$@"; }
recording() {
    run record "$@"
    run receive "$1" --bits-out "$1.bits"
}
# As a Ctrl-C after the first batch leaves it.
interrupted() {
    "$python" - "$@" <<'END'
import sys
from gnuradio.onebitce import cli, sim

def save_and_stop(results, path, save=sim.Results.save):
    save(results, path)
    raise KeyboardInterrupt

sim.Results.save = save_and_stop
assert cli.main(sys.argv[1:]) == 130
END
}

# Between them, these two state a value other than the default for every field of the frame.
recording plain --antennas 64 --users 2 --data-slots 40 --frames 2 --array-shape 4x16 \
    --datatype ci8 --lead-slots 11 --snr-db 8
recording packed --antennas 256 --users 2 --data-slots 30 --frames 3 --modulation 16qam \
    --no-preamble --datatype packed --pilots dft --snr-db 0

crooked=(--antennas 32 --array-shape 4x8 --users 1 --data-slots 80 --frames 1 --datatype ci8)
recording reference "${crooked[@]}" --no-preamble --phase-error-deg 180
run calibrate reference --array-shape 4x8 --out calibration.json

sweep=(sweep --antennas 16 --users 2 --data-slots 10 --snr-db 0,10 --estimators sand,perfect
    --target-errors 0 --frames 48 --workers 1)
run "${sweep[@]}" --out sweep.json --csv sweep.csv
interrupted "${sweep[@]}"

[[ $release == 6423db8 ]] && exit

"$python" - <<'END'
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import dsp, links

waveform = dsp.Ofdm(fft_size=64, cp_length=16, used=48, data_symbols=4)
links.save("link.json", dsp.Link(16, 1, adc_bits=2, waveform=waveform))

graph, sink = gr.top_block(), blocks.vector_sink_c(64)
graph.connect(onebitce.sigmf_source("plain"), onebitce.quantizer(64), sink)
onebitce.run(graph)
with open("link_tag.json", "w") as file:
    print(next(tag.value for tag in sink.tags() if "link" in str(tag.key)), file=file)
END
recording ofdm --link link.json --frames 1 --datatype packed --snr-db 15
run calibrate ofdm --out calibration_with_delays.json

seq 60 >packets.txt
run record packets --send packets.txt --antennas 32 --users 2 --pilots dft --datatype packed
run receive packets --file-out "$source/packets.txt" --force
cmp packets.txt "$source/packets.txt"
