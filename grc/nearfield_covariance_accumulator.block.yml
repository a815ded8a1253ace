id: nearfield_covariance_accumulator
label: Covariance Accumulator
category: '[Near Field]'
flags: [python]

parameters:
-   id: elements
    label: Elements
    dtype: int
    default: nearfield_array_0.elements
    hide: part
-   id: snapshots
    label: Frame (samples)
    dtype: int
    default: '8192'
-   id: averaging
    label: Averaging
    dtype: enum
    default: separate
    options: [separate, overlap, forgetting]
    option_labels: [Separate frames, Overlapping frames, Exponential forgetting]
    hide: part
-   id: overlap
    label: Overlap (samples)
    dtype: int
    default: '4096'
    hide: ${ 'none' if averaging == 'overlap' else 'all' }
-   id: forgetting
    label: Forgetting (per frame)
    dtype: real
    default: '0.9'
    hide: ${ 'none' if averaging == 'forgetting' else 'all' }
-   id: remove_dc
    label: Remove DC
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: squelch
    label: Squelch
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: squelch_db
    label: Squelch Level (dB)
    dtype: real
    default: '-40'
    hide: ${ 'none' if squelch else 'all' }
-   id: keep_tail
    label: Keep Short Frames
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: diagnose
    label: Diagnose Array
    dtype: raw
    default: None
    hide: ${ 'none' if diagnose else 'part' }
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    category: Signal
    dtype: real
    default: '0'
    hide: ${ 'none' if sample_rate_hz else 'part' }
-   id: offset_hz
    label: Signal Offset (Hz)
    category: Signal
    dtype: real
    default: '0'
    hide: ${ 'none' if offset_hz else 'part' }
-   id: bandwidth_hz
    label: Keep Bandwidth (Hz)
    category: Signal
    dtype: real
    default: '0'
    hide: ${ 'none' if bandwidth_hz else 'part' }
-   id: snapshots_per_sample
    label: Snapshots per Sample
    category: Signal
    dtype: real
    default: '1'
    hide: ${ 'part' if snapshots_per_sample == 1 else 'none' }

# Kept saves the wires while a field is mistyped: see nearfield_array.block.yml.
inputs:
-   domain: stream
    dtype: complex
    multiplicity: >-
        ${ elements if isinstance(elements, int) and 1 < elements <= 512
        else type('Kept', (int,), dict(__sub__=lambda *_: 512))(16) }

outputs:
-   label: R
    domain: stream
    dtype: complex
    vlen: ${ elements * elements }
-   domain: message
    id: band
    optional: true

asserts:
- ${ 2 <= elements <= 512 }
- ${ snapshots >= elements }
- ${ averaging != 'overlap' or 0 <= overlap <= snapshots * 255 / 256 }
- ${ averaging != 'forgetting' or 0 <= forgetting <= 1 }
- ${ sample_rate_hz >= 0 and bandwidth_hz >= 0 }
- ${ not bandwidth_hz or abs(offset_hz) + bandwidth_hz / 2 <= sample_rate_hz / 2 }
- ${ 0 < snapshots_per_sample <= 1 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.covariance_accumulator(
            ${elements},
            ${snapshots},
        % if averaging == 'overlap':
            overlap=${overlap},
        % elif averaging == 'forgetting':
            forgetting=${forgetting},
        % endif
            remove_dc=${remove_dc},
            keep_tail=${keep_tail},
            diagnose=${diagnose},
            squelch_db=(${squelch_db}) if (${squelch}) else None,
            sample_rate_hz=(${sample_rate_hz}) or None,
            offset_hz=${offset_hz},
            bandwidth_hz=(${bandwidth_hz}) or None,
            snapshots_per_sample=${snapshots_per_sample})
    callbacks:
    - self.${id}.set_squelch_db((${squelch_db}) if (${squelch}) else None)
    - self.${id}.set_offset_hz(${offset_hz})

documentation: |-
    Cuts the array's streams into frames, and puts out the covariance matrix of each frame, R[i, j] = mean(y_i conj(y_j)). The matrix is a column-major vector, as in gr-doa. A tag named frame gives the frame's first sample, its number of snapshots, its time and its frequency.

    Frame: the number of samples in a frame, which must be at least the number of elements. A longer frame gives fewer but more precise fixes, and takes no more memory.

    Averaging: overlapping frames give more fixes from the same samples, and may share up to 255/256 of a frame. With a forgetting factor f, each result is a weighted mean of all the frames so far, in which the frame from k frames ago has the weight f^k.

    Remove DC: take each frame's mean out. Use it with a real receiver, whose DC spike looks like a source.

    Diagnose Array: type the ID of an Antenna Array block to have the channels checked. A dead, clipped or late channel then gives a warning, and the fixes are marked channel_fault. Frames may wait up to half a second for the check.

    Squelch: leave out frames whose mean power per channel is under the level. 0 dB is a power of 1.

    Keep Short Frames: no frame spans an overflow, a gap or a retune, which the block learns of from the tags on any input. With Yes, the samples that are left before such a break, or at the end of the stream, make a shorter frame. If the time tags show that only some channels lost samples, the fixes are marked channel_fault.

    Signal Offset: the signal's frequency minus the tuned frequency. The wavelength is taken from the signal's frequency.

    Keep Bandwidth: filter out all but this bandwidth around the signal, or with 0 keep everything. It needs the Sample Rate. Frame then counts filtered samples, whose rate is about 1.25 times the bandwidth, and the offset cannot change while the flowgraph runs.

    Sample Rate and Snapshots per Sample: set these if you have put a filter of your own ahead of this block, because filters pass the radio's tags on unchanged. Give the rate after decimation, and as Snapshots per Sample the filter's bandwidth divided by that rate. Otherwise the error bars will be too small. A Sample Rate of 0 takes the rate from the rx_rate tag.

    band: this port carries the spectrum and the channels' levels, for the map.

file_format: 1
