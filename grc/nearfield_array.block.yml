id: nearfield_array
label: Antenna Array
category: '[Near Field]'
flags: [show_id, python]

parameters:
-   id: layout
    label: Layout
    dtype: enum
    default: uniform
    options: [uniform, positions, circle, grid, points]
    option_labels: [Evenly spaced line, Given places on a line, Circle, Upright panel, Given points]
    hide: part
-   id: elements
    label: Elements
    dtype: int
    default: '5'
    hide: ${ 'none' if layout in ('uniform', 'circle') else 'all' }
-   id: columns
    label: Columns
    dtype: int
    default: '4'
    hide: ${ 'none' if layout == 'grid' else 'all' }
-   id: rows
    label: Rows
    dtype: int
    default: '4'
    hide: ${ 'none' if layout == 'grid' else 'all' }
-   id: radius_m
    label: Radius (m)
    dtype: real
    default: '0.025'
    hide: ${ 'none' if layout == 'circle' else 'all' }
-   id: clockwise
    label: Numbered
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Anticlockwise, Clockwise (KrakenSDR)]
    hide: ${ 'none' if layout == 'circle' else 'all' }
-   id: unit
    label: Spacing
    dtype: enum
    default: half
    options: [half, wavelengths, metres]
    option_labels: [Half a wavelength, In wavelengths, In metres]
    hide: ${ 'none' if layout in ('uniform', 'grid') else 'all' }
-   id: spacing
    label: ${ 'Spacing (m)' if unit == 'metres' else 'Spacing (wavelengths)' }
    dtype: real
    default: '0.5'
    hide: ${ 'none' if layout in ('uniform', 'grid') and unit != 'half' else 'all' }
-   id: positions_m
    label: Positions (m)
    dtype: real_vector
    default: '[-0.06, -0.03, 0, 0.03, 0.06]'
    hide: ${ 'none' if layout == 'positions' else 'all' }
-   id: points_m
    label: Points (m)
    dtype: raw
    default: '[(0, 0), (0.03, 0), (0.06, 0), (0, 0.03), (0, 0.06)]'
    hide: ${ 'none' if layout == 'points' else 'all' }
-   id: frequency_hz
    label: Frequency (Hz)
    dtype: real
    default: 5e9
-   id: pattern
    label: Pattern
    dtype: string
    default: none
    hide: ${ 'part' if pattern == 'none' else 'none' }

# A stand-in for the other forms to read, so that a flowgraph opens and compiles even where the
# Companion's own interpreter cannot import the module. The flowgraph gets the real Array.
#
# It must evaluate whatever is typed. The Companion deletes the wires of the ports that a block
# loses, and gives it one port when it cannot tell their number. So an unknown number is Kept: 16,
# which is enough to open a flowgraph that was saved in that state, and from which the Companion's
# "drop the ports from number - 1 on" drops none.
value: >-
    ${ (lambda count, hertz, line: type('Array', (), dict(
    elements=count if isinstance(count, int) and 1 < count <= 512
    else type('Kept', (int,), dict(__sub__=lambda *_: 512))(16),
    frequency_hz=hertz,
    is_line=line,
    wavelength_m=299792458 / hertz,
    __repr__=lambda array: '%d elements' % array.elements))())(
    elements if layout in ('uniform', 'circle')
    else isinstance(columns, int) and isinstance(rows, int) and columns * rows if layout == 'grid'
    else (lambda listed: hasattr(listed, '__len__') and len(listed))(points_m if layout == 'points' else positions_m),
    frequency_hz if isinstance(frequency_hz, __import__('numbers').Real) and frequency_hz > 0 else 1e9,
    layout in ('uniform', 'positions')) }

asserts:
- ${ frequency_hz > 0 }
- ${ 2 <= (columns * rows if layout == 'grid' else len(points_m) if layout == 'points' else len(positions_m) if layout == 'positions' else elements) <= 512 }
- ${ layout not in ('uniform', 'grid') or unit == 'half' or spacing > 0 }
- ${ layout != 'circle' or (elements >= 3 and radius_m > 0) }
- ${ layout != 'grid' or rows > 0 }
- ${ layout != 'points' or {len(point) for point in points_m} in ({2}, {3}) }
- ${ layout != 'positions' or list(positions_m) == sorted(set(positions_m)) }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    var_make: |-
        <%
            step = '' if unit == 'half' else ', spacing=%s' % spacing if unit == 'metres' else ", spacing='%%.17glambda' %% (%s)" % spacing
        %>\
        % if layout in ('positions', 'points'):
        self.${id} = ${id} = nearfield.Array((${points_m if layout == 'points' else positions_m}), frequency=${frequency_hz}, pattern=${pattern})
        % elif layout == 'circle':
        self.${id} = ${id} = nearfield.Array.circle(${elements}, frequency=${frequency_hz}, radius=${radius_m}, clockwise=${clockwise}, pattern=${pattern})
        % elif layout == 'grid':
        self.${id} = ${id} = nearfield.Array.grid(${columns}, ${rows}, frequency=${frequency_hz}${step}, pattern=${pattern})
        % else:
        self.${id} = ${id} = nearfield.Array.ula(${elements}, frequency=${frequency_hz}${step}, pattern=${pattern})
        % endif
    callbacks:
    - self.set_${id}(self.get_${id}().retuned(${frequency_hz}))

documentation: |-
    Describes the antennas' places and the frequency, so that you type them only once. Add this block first. The other blocks take its ID as their Array, or ID.elements as their Elements. They start with nearfield_array_0, which is the ID that the Companion gives to the first Antenna Array.

    You can use (ID).frequency_hz and (ID).wavelength_m in any field. The Companion needs the brackets in a field that can change while the flowgraph runs.

    A line of antennas lies on the x axis, with channel 0 at the most negative x. The angle theta is measured from the +x axis, from 0 to 180 degrees, so 90 is straight ahead (broadside). Range is measured from the array's centre.

    Positions: each element's place along the line, increasing from channel 0.

    For any other layout, theta runs from 0 to 360 degrees, from +x toward +y, and sources also have an elevation.

    Circle: it is level, with channel 0 on +x. The other channels follow anticlockwise, seen from above. For a KrakenSDR, set Numbered to Clockwise.

    Upright panel: it faces +y. Its channels are numbered along +x, and then row by row upward.

    Points: an (x, y) or an (x, y, z) for each channel.

    Pattern: leave it at none unless the antennas are directional. For those, type patch, or cos:Q for a cosine to the power Q. Add :outward if they face away from the centre, as in patch:outward.

    Frequency: the signal's frequency, as a number such as 868e6. If it changes while the flowgraph runs, the localizer is retuned. The antennas stay where they are, even if their spacing was given in wavelengths.

    While a field here is mistyped, the other blocks may show 16 ports, so that they do not lose their wires. Correct it before you save an array with more elements than that.

file_format: 1
