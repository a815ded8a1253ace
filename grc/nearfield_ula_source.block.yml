id: nearfield_ula_source
label: Simulated Array Source
category: '[Near Field]'
flags: [python, throttle]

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
-   id: waveform
    label: Waveform
    dtype: raw
    default: "'noise'"
    options: ["'noise'", "'tone'", "'qpsk'"]
    option_labels: [Noise, Tone, QPSK]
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
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: real
    default: 1e6
-   id: throttle
    label: Throttle
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: length
    label: Length (samples)
    dtype: int
    default: '0'
    hide: ${ 'none' if length else 'part' }

# Kept saves the wires while a field is mistyped: see nearfield_array.block.yml.
inputs:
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
- ${ sample_rate_hz >= 1 }
- ${ length >= 0 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.ula_source(
            ${array},
            {'theta_deg': (${theta_deg}), 'range_m': (${range_m}), 'elevation_deg': (${elevation_deg}), 'snr_db': (${snr_db}), 'waveform': (${waveform})},
            coupling=${ '(%s)' % given if coupling == 'given' else "'banded:%%d' %% (%s)" % band if coupling == 'banded' else repr(str(coupling)) },
            surroundings=${surroundings},
            seed=${seed},
            length=(${length}) or None,
            sample_rate_hz=${sample_rate_hz},
            throttle=${throttle})
    callbacks:
    - |-
        self.${id}.set_sources({'theta_deg': (${theta_deg}), 'range_m': (${range_m}), 'elevation_deg': (${elevation_deg}), 'snr_db': (${snr_db}), 'waveform': (${waveform})})
    - |-
        self.${id}.set_coupling(${ '(%s)' % given if coupling == 'given' else "'banded:%%d' %% (%s)" % band if coupling == 'banded' else repr(str(coupling)) })

documentation: |-
    What an array receives from nearby transmitters: one stream per element, with spherical wavefronts, mutual coupling and noise. The same seed gives the same samples.

    Array: the ID of an Antenna Array block.

    Theta, Range, SNR: a list with a value per source, or one value for all. On a line, theta runs from its axis: 90 is broadside, and below 90 the source is nearer the last channel. Off a line, it runs from +x toward +y, and the source may have an elevation. SNR is the source's power at the array's centre over the noise, whose power is 1 in each channel.

    Coupling: Dipoles are half-wave dipoles into 50 ohms. Banded draws P - 1 Toeplitz coefficients from the seed, as a smooth function of direction. Given takes coefficients [1, c2, ...], a matrix, or a variable that holds a name such as 'dipole'.

    Surroundings: free; floor:1m, of concrete unless :metal, :brick or :wood follows; echoes, from a wall at the side; or room:1m, a box full of echoes.

    The sources and the coupling can change while the flowgraph runs. The move port takes a dict, or one (key . value) pair, with any of index, theta_deg, range_m, elevation_deg, snr_db and sample. A tag named truth marks the first sample and each change.

    Waveform: one from the menu, or a list such as ['tone', 'qpsk'].

    Throttle: keep to the sample rate, with no need for a Throttle block.

    Length: the stream ends after this many samples; 0 is endless.

file_format: 1
