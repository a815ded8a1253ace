id: nearfield_ula_channel
label: Simulated Array Channel
category: '[Near Field]'
flags: [python]

parameters:
-   id: array
    label: Array
    dtype: raw
    default: nearfield_array_0
    hide: part
-   id: theta_deg
    label: Theta (deg)
    dtype: real_vector
    default: '50'
-   id: range_m
    label: Range (m)
    dtype: real_vector
    default: '0.2'
-   id: elevation_deg
    label: Elevation (deg)
    dtype: real_vector
    default: '0'
    hide: ${ 'part' }
-   id: snr_db
    label: SNR (dB)
    dtype: real_vector
    default: '20'
-   id: coupling
    label: Coupling
    dtype: enum
    default: none
    options: [none, dipole, banded, given]
    option_labels: [None, Dipoles, Banded (drawn), Given]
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
-   id: surroundings
    label: Surroundings
    dtype: string
    default: free
    hide: ${ 'part' if surroundings == 'free' else 'none' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: noise
    label: Add Noise
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

# Kept saves the wires while a field is mistyped: see nearfield_array.block.yml.
inputs:
-   domain: stream
    dtype: complex
    multiplicity: >-
        ${ max(len(theta_deg), len(range_m), len(snr_db))
        if all(hasattr(each, '__len__') and len(each) for each in (theta_deg, range_m, snr_db))
        else type('Kept', (int,), dict(__sub__=lambda *_: 512))(16) }
-   domain: message
    id: move
    optional: true

outputs:
-   domain: stream
    dtype: complex
    multiplicity: >-
        ${ array.elements if hasattr(array, 'wavelength_m')
        else type('Kept', (int,), dict(__sub__=lambda *_: 512))(16) }

asserts:
- ${ array.elements >= 2 }
- ${ min(theta_deg) >= 0 and max(theta_deg) <= (180 if getattr(array, 'is_line', False) else 360) }
- ${ len(elevation_deg) in (1, max(len(theta_deg), len(range_m), len(snr_db))) and all(-90 <= angle <= 90 for angle in elevation_deg) }
- ${ all(distance > 0 for distance in range_m) }
- ${ len(set([1, len(theta_deg), len(range_m), len(snr_db)])) <= 2 }
- ${ coupling != 'banded' or 1 <= band <= min(8, array.elements) }
- ${ seed >= 0 }
- ${ min(len(theta_deg), len(range_m), len(snr_db)) >= 1 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.ula_channel(
            ${array},
            {'theta_deg': (${theta_deg}), 'range_m': (${range_m}), 'elevation_deg': (${elevation_deg}), 'snr_db': (${snr_db})},
            coupling=${ '(%s)' % given if coupling == 'given' else "'banded:%%d' %% (%s)" % band if coupling == 'banded' else repr(str(coupling)) },
            surroundings=${surroundings},
            seed=${seed},
            noise=${noise})
    callbacks:
    - |-
        self.${id}.set_sources({'theta_deg': (${theta_deg}), 'range_m': (${range_m}), 'elevation_deg': (${elevation_deg}), 'snr_db': (${snr_db})})
    - |-
        self.${id}.set_coupling(${ '(%s)' % given if coupling == 'given' else "'banded:%%d' %% (%s)" % band if coupling == 'banded' else repr(str(coupling)) })

documentation: |-
    Sends your own signals to a simulated array: one input per transmitter, one output per element. An input with a power of 1 arrives at the given SNR. The model is narrowband: every frequency in the signal meets the same response.

    Array: the ID of an Antenna Array block.

    Theta, Range, SNR: a list with a value per source, or one value for all. On a line, theta runs from its axis: 90 is broadside, and below 90 the source is nearer the last channel. Off a line, it runs from +x toward +y, and the source may have an elevation. SNR is the source's power at the array's centre over the noise, whose power is 1 in each channel.

    Coupling: Dipoles are half-wave dipoles into 50 ohms. Banded draws P - 1 Toeplitz coefficients from the seed, as a smooth function of direction. Given takes coefficients [1, c2, ...], a matrix, or a variable that holds a name such as 'dipole'.

    Surroundings: free; floor:1m, of concrete unless :metal, :brick or :wood follows; echoes, from a wall at the side; or room:1m, a box full of echoes.

    The sources and the coupling can change while the flowgraph runs. The move port takes a dict, or one (key . value) pair, with any of index, theta_deg, range_m, elevation_deg, snr_db and sample. A tag named truth marks the first sample and each change.

    Add Noise: No leaves the receiver noise out.

file_format: 1
