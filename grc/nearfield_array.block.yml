id: nearfield_array
label: Antenna Array
category: '[Near Field]'
flags: [show_id, python]

parameters:
-   id: layout
    label: Layout
    dtype: enum
    default: uniform
    options: [uniform, positions]
    option_labels: [Evenly spaced, Given positions]
    hide: part
-   id: elements
    label: Elements
    dtype: int
    default: '5'
    hide: ${ 'none' if layout == 'uniform' else 'all' }
-   id: unit
    label: Spacing
    dtype: enum
    default: half
    options: [half, wavelengths, metres]
    option_labels: [Half a wavelength, In wavelengths, In metres]
    hide: ${ 'none' if layout == 'uniform' else 'all' }
-   id: spacing
    label: ${ 'Spacing (m)' if unit == 'metres' else 'Spacing (wavelengths)' }
    dtype: real
    default: '0.5'
    hide: ${ 'none' if layout == 'uniform' and unit != 'half' else 'all' }
-   id: positions_m
    label: Positions (m)
    dtype: real_vector
    default: '[-0.06, -0.03, 0, 0.03, 0.06]'
    hide: ${ 'all' if layout == 'uniform' else 'none' }
-   id: frequency_hz
    label: Frequency (Hz)
    dtype: real
    default: 5e9

# A stand-in for the other forms to read, so that a flowgraph opens and compiles even where the
# Companion's own interpreter cannot import the module. The flowgraph gets the real Array.
#
# It must evaluate whatever is typed. The Companion deletes the wires of the ports that a block
# loses, and gives it one port when it cannot tell their number. So an unknown number is Kept: 16,
# which is enough to open a flowgraph that was saved in that state, and from which the Companion's
# "drop the ports from number - 1 on" drops none.
value: >-
    ${ (lambda count, hertz: type('Array', (), dict(
    elements=count if isinstance(count, int) and 1 < count <= 512
    else type('Kept', (int,), dict(__sub__=lambda *_: 512))(16),
    frequency_hz=hertz,
    wavelength_m=299792458 / hertz,
    __repr__=lambda array: '%d elements' % array.elements))())(
    elements if layout == 'uniform' else hasattr(positions_m, '__len__') and len(positions_m),
    frequency_hz if isinstance(frequency_hz, __import__('numbers').Real) and frequency_hz > 0 else 1e9) }

asserts:
- ${ frequency_hz > 0 }
- ${ 2 <= (elements if layout == 'uniform' else len(positions_m)) <= 512 }
- ${ layout != 'uniform' or unit == 'half' or spacing > 0 }
- ${ layout == 'uniform' or list(positions_m) == sorted(set(positions_m)) }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    var_make: |-
        % if layout == 'positions':
        self.${id} = ${id} = nearfield.Array((${positions_m}), frequency=${frequency_hz})
        % elif unit == 'half':
        self.${id} = ${id} = nearfield.Array.ula(${elements}, frequency=${frequency_hz})
        % elif unit == 'metres':
        self.${id} = ${id} = nearfield.Array.ula(${elements}, frequency=${frequency_hz}, spacing=${spacing})
        % else:
        self.${id} = ${id} = nearfield.Array.ula(${elements}, frequency=${frequency_hz}, spacing='%.17glambda' % (${spacing}))
        % endif
    callbacks:
    - self.set_${id}(self.get_${id}().retuned(${frequency_hz}))

documentation: |-
    The geometry of a line array, typed once. The other blocks take its ID as their Array, or ID.elements as their Elements, and start with the ID of a flowgraph's first. (ID).frequency_hz and (ID).wavelength_m work in any field too; the Companion needs the brackets in a field that can change while the flowgraph runs.

    The elements lie on the x axis, channel 0 at the most negative x. The angle theta runs from the +x axis, 0 to 180 degrees, so 90 is broadside. Range is measured from the array's centre.

    Positions: each element's place along the line, increasing from channel 0.

    Frequency: that of the signal, as a number such as 868e6. Changing it while the flowgraph runs retunes the localizer; the antennas stay where they are, also when their spacing was given in wavelengths.

file_format: 1
