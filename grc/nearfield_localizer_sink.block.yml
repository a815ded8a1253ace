id: nearfield_localizer_sink
label: Near-Field Localizer
category: '[Near Field]'
flags: [python]

parameters:
-   id: array
    label: Array
    dtype: raw
    default: nearfield_array_0
    hide: part
-   id: sources
    label: Sources
    dtype: raw
    default: '1'
    options: ["'auto'", '1', '2', '3']
    option_labels: [Counted from the data, '1', '2', '3']
-   id: coupling
    label: Coupling
    dtype: enum
    default: auto
    options: [auto, none, dipole, banded, touchstone, given]
    option_labels: [Chosen from the data, None, Dipoles, Banded, S-parameters, Given]
-   id: band
    label: Band P
    dtype: int
    default: '3'
    hide: ${ 'none' if coupling == 'banded' else 'all' }
-   id: given
    label: Given Coupling
    dtype: raw
    default: '[1, 0.3+0.2j, 0.1j]'
    hide: ${ 'part' if coupling == 'given' else 'all' }
-   id: touchstone
    label: Touchstone File
    dtype: file_open
    default: ''
    hide: ${ 'none' if coupling == 'touchstone' else 'all' }
-   id: load_ohms
    label: Load (ohms)
    dtype: complex
    default: '50'
    hide: ${ 'part' if coupling == 'touchstone' else 'all' }
-   id: calibration_file
    label: Calibration File
    dtype: file_open
    default: ''
    hide: ${ 'none' if calibration_file else 'part' }
-   id: surroundings
    label: Surroundings
    dtype: string
    default: auto
    hide: ${ 'part' if surroundings == 'auto' else 'none' }
-   id: height_m
    label: Source Height (m)
    dtype: raw
    default: None
    hide: ${ 'part' if height_m is None else 'none' }
-   id: method
    label: Method
    dtype: enum
    default: fast
    options: [fast, search2d, alternating, music]
    option_labels: [Fast, Two-dimensional search, Alternating search, MUSIC (known coupling)]
-   id: region
    label: Search Region
    dtype: enum
    default: fresnel
    options: [fresnel, given]
    option_labels: [The array's own, Given]
    hide: part
-   id: near_m
    label: Nearest (m)
    dtype: real
    default: '0.1'
    hide: ${ 'none' if region == 'given' else 'all' }
-   id: far_m
    label: Farthest (m)
    dtype: real
    default: '3'
    hide: ${ 'none' if region == 'given' else 'all' }
-   id: print_fixes
    label: Print Fixes
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: follow_frequency
    label: Follow Frequency Tags
    category: Stream
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: follow_geometry
    label: Follow Geometry Tags
    category: Stream
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: snapshots
    label: Snapshots if Untagged
    category: Stream
    dtype: int
    default: '0'
    hide: ${ 'none' if snapshots else 'part' }
-   id: overlap
    label: Overlap if Untagged
    category: Stream
    dtype: int
    default: '0'
    hide: ${ 'none' if overlap else 'part' }
-   id: spectrum_interval_s
    label: Spectrum Interval (s)
    category: Stream
    dtype: real
    default: '0.1'
    hide: part

inputs:
-   label: R
    domain: stream
    dtype: complex
    vlen: ${ array.elements * array.elements }

outputs:
-   domain: message
    id: fixes
    optional: true
-   domain: message
    id: spectrum
    optional: true
-   domain: message
    id: truth
    optional: true

asserts:
- ${ array.elements >= 2 }
- ${ sources == 'auto' or 1 <= sources < array.elements }
- ${ coupling != 'banded' or 1 <= band <= 8 }
- ${ coupling != 'banded' or array.elements - (1 if sources == 'auto' else sources) > band }
- ${ region != 'given' or 0 < near_m < far_m }
- ${ coupling != 'touchstone' or (len(touchstone) > 0 and load_ohms.real > 0) }
- ${ snapshots >= 0 }
- ${ overlap == 0 or 0 < overlap < snapshots }
- ${ spectrum_interval_s >= 0 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.localizer_sink(
            ${array},
            coupling=${ '(%s)' % given if coupling == 'given' else "'%%s:%%s' %% (%s, %s)" % (touchstone, load_ohms) if coupling == 'touchstone' else "'banded:%%d' %% (%s)" % band if coupling == 'banded' else repr(str(coupling)) },
            calibration=${calibration_file},
            method='${method}',
            sources=${sources},
            surroundings=${surroundings},
            height_m=${height_m},
        % if region == 'given':
            range_m=(${near_m}, ${far_m}),
        % endif
            snapshots=(${snapshots}) or None,
            print_fixes=${print_fixes},
            overlap=${overlap},
            follow_frequency=${follow_frequency},
            follow_geometry=${follow_geometry},
            spectrum_interval_s=${spectrum_interval_s})
    # The Companion would rewrite a keyword argument that has the name of a variable, and
    # would overlook a variable that a dot follows.
    callbacks:
    - |-
        self.${id}.set_localizer(**{'coupling': ${ '(%s)' % given if coupling == 'given' else "'%%s:%%s' %% (%s, %s)" % (touchstone, load_ohms) if coupling == 'touchstone' else "'banded:%%d' %% (%s)" % band if coupling == 'banded' else repr(str(coupling)) }, 'method': '${method}', 'sources': ${sources}, 'surroundings': ${surroundings}, 'height_m': ${height_m}, 'range_m': ${ '(%s, %s)' % (near_m, far_m) if region == 'given' else None }})
    - self.${id}.set_frequency((${array}).frequency_hz)
    - |-
        self.${id}.set_localizer(**{'calibration': ${calibration_file}})

documentation: |-
    Finds the angle and range of the sources in each covariance, even if the coupling between the antennas is unknown. The result for one covariance is called a fix. A covariance that holds NaN or only zeros gives a warning, and a fix with no sources.

    Array: the ID of an Antenna Array block.

    Sources: how many sources to report. The strongest are chosen.

    Coupling: the model of how the antennas disturb each other, which is fitted along with the positions. Banded couples each antenna to P - 1 neighbours on each side, and needs more elements than the number of sources plus P. S-parameters takes the antennas' measured Touchstone file, with port 1 at element 0; Load is the receivers' input impedance. Given takes a known matrix, coefficients [1, c2, ...], or a variable that holds a name such as 'dipole'.

    Calibration File: a file from nearfield calibrate, or gr-doa's phase or antenna file. This block cannot take delays out, so if the receivers are out of step, use an Apply Calibration block and leave this field empty. After a retune, fixes are marked channel_fault until there is a new calibration.

    Surroundings: the reflections to allow for. auto allows for a floor or echoes if the data show them, and learns them as the source moves. The others are free (no reflections), echoes, floor, and floor:1.2m if you know the array's height.

    Method: Fast suits nearly every use. The two searches and MUSIC are there for comparison.

    Search Region: the ranges to search. By default, they are those at which the array can measure range. For a short line of length D, that is its Fresnel region, from 0.62 sqrt(D^3 / wavelength) to 2 D^2 / wavelength. For a larger array, the search begins nearer.

    Source Height: the sources' height above the array's centre if you know it, and otherwise None. It is not for a line of antennas.

    Sources, the surroundings, the height, a given coupling and the region can change while the flowgraph runs.

    Follow Frequency Tags: take the wavelength from the radio's rx_freq. Turn it off behind a frequency converter.

    Follow Geometry Tags: take the elements' places from a recording or a simulation that tells them, with a warning if they are not the array's. Turn it off if the recording is mistaken.

    Snapshots and Overlap if Untagged: set these if the covariances come from another module. Give the number of samples in a frame, and the number that two frames share. Behind gr-doa's Autocorrelate, they are its Snapshot Size and Overlap Size. Without them, this block warns and assumes 100 snapshots.

    Print Fixes: print a table in the Companion's console, or in the terminal. Its columns headed +- hold one standard deviation.

    fixes: a dict per frame, with sample, time (if known), coupling, sources and surroundings. Each source has theta_deg, range_m, theta_std_deg, range_std_m, x_m, y_m, snr_db, correlation, misfit and status. Trust a position only if its status is ok. If it is range_unresolved, you can trust only the angle.

    spectrum: a dict with sample, the axes theta_deg and range_m, and power_db, one row per range. It is computed only if the port is connected, and at most once per Spectrum Interval. Spectra are skipped if they would take over a tenth of this block's time, or if their reader falls behind. An interval of 0 gives one for every frame.

    truth: where the simulated sources are, whenever that changes.

file_format: 1
