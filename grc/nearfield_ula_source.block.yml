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
    Simulates what an array receives from nearby transmitters. It gives one stream for each element, with spherical wavefronts, mutual coupling and noise. The same seed gives the same samples.

    Array: the ID of an Antenna Array block.

    Theta, Range, SNR: give one value for all the sources, or a list with a value for each. The canvas writes a range of 0.2 as 200m, where m means milli. For a line of antennas, theta is measured from its axis: 90 is straight ahead, and below 90 the source is nearer the last channel. For other arrays, theta runs from +x toward +y, and a source may have an elevation. SNR is the source's power at the array's centre, over the noise power, which is 1 in each channel.

    Coupling: how the antennas disturb each other. Dipoles are half-wave dipoles with 50 ohm loads. Banded couples each antenna to P - 1 neighbours on each side, with random coefficients that change smoothly with the direction. Given takes coefficients [1, c2, ...], a matrix, or a variable that holds a name such as 'dipole'.

    Surroundings: free has no reflections. floor:1m is a concrete floor 1 m below the array; add :metal, :brick or :wood for another material. echoes is a wall at one side, and room:1m is a closed room.

    The sources and the coupling can change while the flowgraph runs. A tag named truth gives the sources' places at the first sample and at each change.

    move: a message on this port changes one source. Send a dict, or one (key . value) pair, with any of theta_deg, range_m, elevation_deg and snr_db. The key index chooses the source (default 0), and the key sample delays the change until that sample.

    Waveform: one from the menu, or a list such as ['tone', 'qpsk'].

    Throttle: Yes keeps the stream to its sample rate. Use this in place of a Throttle block, whose buffers would delay each move.

    Length: the stream ends after this many samples. With 0, it never ends.

file_format: 1
