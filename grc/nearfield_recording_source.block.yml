id: nearfield_recording_source
label: Array Recording Source
category: '[Near Field]'
flags: [python, throttle]

parameters:
-   id: path
    label: File
    dtype: file_open
-   id: elements
    label: Elements
    dtype: int
    default: nearfield_array_0.elements
    hide: part
-   id: repeat
    label: Repeat
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: throttle
    label: Throttle
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    category: Format
    dtype: real
    default: '0'
    hide: ${ 'none' if sample_rate_hz else 'part' }
-   id: datatype
    label: Raw Sample Type
    category: Format
    dtype: enum
    default: None
    options: [None, "'cf32_le'", "'cf64_le'", "'ci16_le'", "'ci16_be'", "'ci8'", "'cu8'"]
    option_labels: [From the file, Complex float32, Complex float64, Complex int16,
        Complex int16 (big-endian), Complex int8, Complex uint8 (RTL-SDR)]
    hide: part
-   id: variable
    label: Variable
    category: Format
    dtype: string
    hide: part
-   id: channel_axis
    label: Channels Are
    category: Format
    dtype: enum
    default: None
    options: [None, '0', '1']
    option_labels: [From the file, Rows (raw - one after another), Columns (raw - interleaved)]
    hide: part
-   id: iq_pairs
    label: Real I/Q Pairs
    category: Format
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

# Kept saves the wires while a field is mistyped: see nearfield_array.block.yml.
outputs:
-   domain: stream
    dtype: complex
    multiplicity: >-
        ${ elements if isinstance(elements, int) and 1 < elements <= 512
        else type('Kept', (int,), dict(__sub__=lambda *_: 512))(16) }

asserts:
- ${ 2 <= elements <= 512 }
- ${ sample_rate_hz >= 0 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.recording_source(
            ${path},
            elements=${elements},
            repeat=${repeat},
            throttle=${throttle},
            sample_rate_hz=(${sample_rate_hz}) or None,
            datatype=${datatype},
            variable=(${variable}) or None,
            channel_axis=${channel_axis},
            iq_pairs=${iq_pairs})

documentation: |-
    Plays a multichannel recording, a channel on each output: SigMF (also an archive or a collection), raw samples, .npy, .npz, MATLAB, I/Q WAV or saved Heimdall frames.

    File: the recording. For one file per channel, type a pattern such as rx*.cfile.

    Elements: the number of channels. A file with another number is refused.

    Repeat: play it for ever. Throttle: keep to its sample rate.

    Use the Format tab for a file that does not describe its own samples. It gives the sample rate (0 takes the file's), the type of raw samples, the variable that holds the samples, and whether the channels are rows or columns.

    Each capture segment starts with rx_time, rx_rate and rx_freq tags, and with the elements' places, as far as the file gives them. So the fixes carry the time, and use the file's frequency and geometry. No frame spans two segments, or the point where the recording repeats. Segments of calibration signal are left out, and are not counted in a fix's sample.

file_format: 1
