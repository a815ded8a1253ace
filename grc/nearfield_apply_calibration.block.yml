id: nearfield_apply_calibration
label: Apply Calibration
category: '[Near Field]'
flags: [python]

parameters:
-   id: array
    label: Array
    dtype: raw
    default: nearfield_array_0
    hide: part
-   id: calibration_file
    label: Calibration File
    dtype: file_open
    default: ''
-   id: follow_frequency
    label: Follow Frequency Tags
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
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
-   domain: stream
    dtype: complex
    multiplicity: >-
        ${ array.elements if hasattr(array, 'wavelength_m')
        else type('Kept', (int,), dict(__sub__=lambda *_: 512))(16) }
-   domain: message
    id: progress
    optional: true

asserts:
- ${ array.elements >= 2 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.apply_calibration(
            ${array},
            ${calibration_file},
            follow_frequency=${follow_frequency},
            walk=${walk},
            walk_file=${walk_file},
            overwrite=${overwrite})
    callbacks:
    - self.${id}.set_frequency((${array}).frequency_hz)
    - self.${id}.set_calibration(${calibration_file})

documentation: |-
    Takes each receiver's delay, gain and phase out of its stream. Put it straight after the radio, before any filter. A tag hands the antennas' coupling to the Near-Field Localizer, which needs no calibration of its own.

    Array: the ID of an Antenna Array block.

    Calibration File: a file from nearfield calibrate, or gr-doa's phase or antenna file. It can change while the flowgraph runs. A file for another frequency or geometry is refused. Leave it empty to load or measure one later.

    Fixes are marked channel_fault while there is no calibration, and from a retune until there is a new one, since phases change at each retune.

    Follow Frequency Tags: check that the radio's rx_freq tag agrees with the calibration's frequency. Turn it off behind a frequency converter.

    load: a message on this port loads a calibration. Send the name of a calibration file, as a symbol or as the value of a pair.

    measure: any message, such as a push button's, calibrates the receivers from the next 65536 samples. Meanwhile, feed the same noise signal to all of them, through a splitter. Those samples are not passed on, and what was known of the antennas at this frequency is kept.

    Walk: calibrate from one transmitter that you carry from side to side and from near to far, while the radio runs. The walk begins when the flowgraph starts, or at any message on the port walk. The console and the port progress tell you where to go, and when you have walked enough. The calibration is then used, and saved if a file is named.

    Samples that some channel lacks, at the start and after a gap, are left out. If a delay is not a whole number of samples, the outer 6 % at each edge of the band is filtered away.

file_format: 1
