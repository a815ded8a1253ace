id: nearfield_pipeline_sink
label: Near-Field Pipeline
category: '[Near Field]'
flags: [python]

parameters:
-   id: array
    label: Array
    dtype: raw
    default: nearfield_array_0
    hide: part
-   id: snapshots
    label: Frame (samples)
    dtype: int
    default: '8192'
    hide: ${ 'all' if signals else 'none' }
-   id: signals
    label: Signals
    dtype: string
    default: ''
    options: ['', auto]
    option_labels: [One frame after another, Find them all]
-   id: calibration_file
    label: Calibration File
    dtype: file_open
    default: ''
-   id: sources
    label: Sources
    dtype: raw
    default: '1'
    options: ["'auto'", '1', '2', '3']
    option_labels: [Counted from the data, '1', '2', '3']
-   id: track
    label: Track
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: print_fixes
    label: Print Fixes
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: station
    label: Station
    dtype: string
    default: ''
    hide: ${ 'none' if station else 'part' }
-   id: names
    label: Names
    category: Signal
    dtype: string
    default: ''
    hide: ${ 'none' if names else 'part' }
-   id: channels
    label: Channels
    category: Receivers
    dtype: string
    default: ''
    hide: ${ 'none' if channels else 'part' }
-   id: align
    label: Align
    category: Receivers
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if align else 'part' }
-   id: keep_dc
    label: Keep DC
    category: Receivers
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if keep_dc else 'part' }
-   id: follow_frequency
    label: Follow Frequency Tags
    category: Receivers
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: follow_geometry
    label: Follow Geometry Tags
    category: Receivers
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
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
-   id: squelch
    label: Squelch
    category: Signal
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: squelch_db
    label: Squelch Level (dB)
    category: Signal
    dtype: real
    default: '-40'
    hide: ${ 'none' if squelch else 'all' }
-   id: coupling
    label: Coupling
    category: Search
    dtype: string
    default: auto
    hide: ${ 'part' if coupling == 'auto' else 'none' }
-   id: surroundings
    label: Surroundings
    category: Search
    dtype: string
    default: auto
    hide: ${ 'part' if surroundings == 'auto' else 'none' }
-   id: height_m
    label: Source Height (m)
    category: Search
    dtype: raw
    default: None
    hide: ${ 'part' if height_m is None else 'none' }
-   id: range_m
    label: Ranges
    category: Search
    dtype: string
    default: ''
    hide: ${ 'none' if range_m else 'part' }
-   id: walk
    label: Calibrate from a Walk
    category: Walk
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [When the port asks, At the start]
    hide: ${ 'none' if walk else 'part' }
-   id: walk_file
    label: Save As
    category: Walk
    dtype: file_save
    default: ''
    hide: ${ 'none' if walk_file else 'part' }
-   id: overwrite
    label: Overwrite
    category: Walk
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

# Kept saves the wires while a field is mistyped: see nearfield_array.block.yml.
inputs:
-   domain: stream
    dtype: complex
    multiplicity: >-
        ${ array.elements if hasattr(array, 'wavelength_m')
        else type('Kept', (int,), dict(__sub__=lambda *_: 512))(16) }
-   domain: message
    id: load
    optional: true
-   domain: message
    id: measure
    optional: true
-   domain: message
    id: walk
    optional: true

outputs:
-   domain: message
    id: tracks
    optional: true
-   domain: message
    id: fixes
    optional: true
-   domain: message
    id: spectrum
    optional: true
-   domain: message
    id: truth
    optional: true
-   domain: message
    id: progress
    optional: true
-   domain: message
    id: band
    optional: true

asserts:
- ${ snapshots >= array.elements >= 2 }
- ${ sources == 'auto' or 1 <= sources < array.elements }
- ${ sample_rate_hz >= 0 and bandwidth_hz >= 0 }
- ${ not (bandwidth_hz and sample_rate_hz) or abs(offset_hz) + bandwidth_hz / 2 <= sample_rate_hz / 2 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.pipeline_sink(
            ${array},
            snapshots=None if (${signals}) else (${snapshots}),
            signals=${signals},
            calibration=${calibration_file},
            sources=${sources},
            track=${track},
            print_fixes=${print_fixes},
            station=(${station}) or None,
            names=${names},
            channels=(${channels}) or None,
            align=${align},
            keep_dc=${keep_dc},
            follow_frequency=${follow_frequency},
            follow_geometry=${follow_geometry},
            sample_rate_hz=(${sample_rate_hz}) or None,
            offset_hz=${offset_hz},
            bandwidth_hz=(${bandwidth_hz}) or None,
            squelch_db=(${squelch_db}) if (${squelch}) else None,
            coupling=${coupling},
            surroundings=${surroundings},
            height_m=${height_m},
            range_m=(${range_m}) or None,
            walk=${walk},
            walk_file=${walk_file},
            overwrite=${overwrite})
    # The Companion would rewrite a keyword argument that has the name of a variable, and
    # would overlook a variable that a dot follows.
    callbacks:
    - |-
        self.${id}.set_localizer(**{'coupling': ${coupling}, 'sources': ${sources}, 'surroundings': ${surroundings}, 'height_m': ${height_m}, 'range_m': (${range_m}) or None})
    - self.${id}.set_squelch_db((${squelch_db}) if (${squelch}) else None)
    - self.${id}.set_frequency((${array}).frequency_hz)
    - self.${id}.set_calibration(${calibration_file})

documentation: |-
    Takes one stream for each element, and puts out fixes. It does what the command nearfield live does: it applies the calibration, checks the channels for faults, selects the band, cuts frames, and then locates and tracks the sources. Do not put an Apply Calibration block ahead of it.

    Array: the ID of an Antenna Array block, whose frequency must be the one that the radio is tuned to.

    Signals: auto finds every signal in the band, and gives each burst or hop a fix at its own frequency. A list such as 100k:12.5k,-300k:25k searches only at those offsets from the tuned frequency, over those widths.

    Calibration File: a file from nearfield calibrate, or gr-doa's phase or antenna file. Without one, the receivers are assumed to be in step and in phase. After a retune, fixes are marked channel_fault until there is a new one.

    Station: a name that is put in each fix, so that Station Fusion knows which array it came from.

    Names: gives names to transmitters by their frequency, such as keys=868.3M,cat=868.1M.

    Channels: the inputs to use, in the order of their antennas, such as 4,3,x,1,0. An x stands for an antenna that is there but is not used. Leave it empty to use them all.

    Align: measure the channels' delays from the samples themselves. Their phases still need a calibration.

    Keep DC: by default, each frame's mean is removed, because a receiver's DC spike looks like a source. Keep it if your signal is a plain carrier at exactly the tuned frequency.

    Follow Frequency Tags and Follow Geometry Tags: as in the Near-Field Localizer.

    Sample Rate: 0 takes the rate from the stream's tags, which radios and recordings provide.

    Signal Offset: the signal's frequency minus the tuned frequency.

    Keep Bandwidth: filter out all but this bandwidth around the signal, or with 0 keep everything. A frame then counts filtered samples, whose rate is about 1.25 times the bandwidth.

    Squelch: leave out frames whose mean power per channel is under the level.

    Coupling: auto, none, dipole, banded:3, or a Touchstone file's name.

    Ranges: the nearest and farthest range to search, such as 20cm:3m. Leave it empty to search those at which the array can measure range.

    Surroundings: the reflections to allow for. auto allows for a floor or echoes if the data show them, and learns them as the source moves. The others are free (no reflections), echoes, floor, and floor:1.2m if you know the array's height.

    Source Height: the sources' height above the array's centre if you know it, and otherwise None. It is not for a line of antennas.

    The calibration, the sources, the squelch, the coupling, the surroundings, the height and the ranges can change while the flowgraph runs.

    The Walk field and the ports load, measure, walk and progress work as in Apply Calibration. The ports fixes, spectrum and truth work as in the Near-Field Localizer. The port tracks works as in the Source Tracker, if Track is set. The port band carries the spectrum and the channels' levels, for the map.

file_format: 1
