id: nearfield_map_sink
label: QT GUI Near-Field Map
category: '[Near Field]'
flags: [python, need_qt_gui]

parameters:
-   id: array
    label: Array
    dtype: raw
    default: nearfield_array_0
    hide: part
-   id: title
    label: Title
    dtype: string
    default: '""'
    hide: ${ 'none' if title else 'part' }
-   id: trail
    label: Trail (fixes)
    dtype: int
    default: '150'
-   id: region
    label: Search Region
    dtype: enum
    default: auto
    options: [auto, given]
    option_labels: [The spectrum's or else the array's, Given]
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
-   id: interval_s
    label: Redraw Interval (s)
    dtype: real
    default: '0.05'
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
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
- ${ array.elements >= 2 }
- ${ 0 <= trail <= 5000 }
- ${ region != 'given' or 0 < near_m < far_m }
- ${ 0.01 <= interval_s <= 60 }

templates:
    imports: |-
        from PyQt5 import Qt
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.map_sink(
            ${array},
        % if region == 'given':
            range_m=(${near_m}, ${far_m}),
        % endif
            trail=${trail},
            interval_s=${interval_s},
            title=${title})
        ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
    Shows the plane in front of the array, in metres. Connect any of the Near-Field Localizer's ports, and the Source Tracker's, to the ports of the same name.

    A fix is a dot in its 95 % ellipse. A source whose range is unresolved is a line along its bearing. Whatever is in doubt is orange and dashed. The truth of a simulation is a green ring, and the spectrum is the heat map.

    band: connect it to the Near-Field Pipeline or the Covariance Accumulator. It adds the spectrum, a waterfall with the signals marked, and the channels' levels. A click on a signal shows that one alone.

    progress: connect it to a block that calibrates from a walk. Its advice is shown above the map.

    Array: the ID of an Antenna Array block.

    The wheel zooms, a drag pans, and a double click shows it all again.

    Trail: how many earlier fixes stay on the map.

    Search Region: the ranges to draw. Set it only if the spectrum port is not connected and you have changed the localizer's region.

    Redraw Interval: the least time between redraws. Each redraw takes only the latest messages, so the map never holds the stream back. Keep the localizer's Spectrum Interval at least as long.

file_format: 1
