id: nearfield_fusion
label: Station Fusion
category: '[Near Field]'
flags: [python]

parameters:
-   id: stations
    label: Stations
    dtype: file_open
    default: stations.csv
-   id: area
    label: Area (m)
    dtype: string
    default: ''
-   id: inputs
    label: Remote Stations
    dtype: string
    default: ''
    hide: ${ 'none' if inputs else 'part' }
-   id: live
    label: Fixes Come
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: [Live, From recordings]
-   id: track
    label: Track
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: print_fixes
    label: Print Fixes
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: names
    label: Names
    dtype: string
    default: ''
    hide: ${ 'none' if names else 'part' }
-   id: height_m
    label: Source Height (m)
    dtype: raw
    default: None
    hide: ${ 'part' if height_m is None else 'none' }
-   id: sample_rate_hz
    label: Sample Rate if Untimed (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if sample_rate_hz else 'part' }

inputs:
-   domain: message
    id: fixes
    optional: true

outputs:
-   domain: message
    id: positions
    optional: true

asserts:
- ${ len(stations) > 0 }
- ${ live or not inputs }
- ${ sample_rate_hz >= 0 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.fusion(
            ${stations},
            area=(${area}) or None,
            inputs=${inputs},
            live=${live},
            track=${track},
            print_fixes=${print_fixes},
            names=${names},
            height_m=${height_m},
            sample_rate_hz=(${sample_rate_hz}) or None)
    callbacks:
    - self.${id}.set_stations(${stations})
    - self.${id}.set_area((${area}) or None)

documentation: |-
    Crosses the bearings of several stations, and gives positions in the room's coordinates. It does what the command nearfield fuse does.

    Stations: a CSV file with station,x_m,y_m,heading_deg, and perhaps z_m and clockwise. The heading is the direction of the station's theta = 0, anticlockwise from +x.

    Area: the room's width and depth from the origin, such as 8x6. Empty leaves it without bounds.

    Remote Stations: the publishers of nearfield live on other machines, such as desk=tcp://desk:5556,door=tcp://door:5556. If they are the only input, connect the positions port, or the Companion leaves this block out.

    Fixes Come: live fixes wait only briefly for a station that has not reported. Those from recordings wait until every station has caught up.

    Names: the transmitters' names by frequency, such as keys=868.3M,cat=868.1M.

    Source Height: above the floor. It matters only to a line that has a z_m. None stands for 1 m.

    Sample Rate if Untimed: for fixes that carry no time, from streams that began together.

    The stations and the area can change while the flowgraph runs.

    fixes: from any number of Near-Field Pipelines, each with its Station field set. positions: a dict for each burst, with time and sources. Each source has x_m, y_m, x_std_m, y_std_m, correlation, status and stations, and with Track a track_id and a velocity.

file_format: 1
