id: nearfield_heimdall_source
label: KrakenSDR (Heimdall) Source
category: '[Near Field]'
flags: [python, throttle]

parameters:
-   id: host
    label: Host
    dtype: string
    default: krakensdr.local
-   id: elements
    label: Elements
    dtype: int
    default: nearfield_array_0.elements
    hide: part
-   id: frequency_hz
    label: Frequency (Hz)
    dtype: real
    default: 868e6
-   id: gain_db
    label: Gain (dB)
    dtype: real
    default: '20.7'
-   id: control
    label: Set Frequency and Gain
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'part' if control else 'none' }
-   id: port
    label: Data Port
    category: Network
    dtype: int
    default: '5000'
    hide: part
-   id: control_port
    label: Control Port
    category: Network
    dtype: int
    default: '5001'
    hide: part
-   id: timeout_s
    label: Timeout (s)
    category: Network
    dtype: real
    default: '10'
    hide: part

# Kept saves the wires while a field is mistyped: see nearfield_array.block.yml.
outputs:
-   domain: stream
    dtype: complex
    multiplicity: >-
        ${ elements if isinstance(elements, int) and 0 < elements <= 512
        else type('Kept', (int,), dict(__sub__=lambda *_: 512))(16) }

asserts:
- ${ 1 <= elements <= 31 }
- ${ not control or 24e6 <= frequency_hz <= 1766e6 }
- ${ 0 <= gain_db <= 50 }
- ${ 0 < port < 65536 and 0 < control_port < 65536 }
- ${ timeout_s > 0 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.heimdall_source(
            ${host},
            elements=${elements},
            frequency=(${frequency_hz}) if (${control}) else None,
            gain_db=(${gain_db}) if (${control}) else None,
            port=${port},
            control_port=${control_port},
            timeout_s=${timeout_s})
    callbacks:
    - self.${id}.set_frequency(${frequency_hz}) if (${control}) else None
    - self.${id}.set_gain_db(${gain_db}) if (${control}) else None

documentation: |-
    Receives the channels of a KrakenSDR from its Heimdall DAQ over the network. The DAQ's daq_chain_config.ini needs out_data_iface_type = eth, and it serves one client at a time. This block has not been run on hardware.

    Only antenna samples that Heimdall has synchronised are passed on. The stream starts with rx_time, rx_rate and rx_freq tags. They come again, with a gap tag, after lost or calibration frames and after a change of frequency or gain.

    Fixes are marked channel_fault while Heimdall says that a channel is overdriven.

    Frequency: from 24 to 1766 MHz. It is sent only if the DAQ is tuned to another, and not while Heimdall calibrates.

    Gain: the nearest of the tuner's steps, from 0 to 49.6 dB, on every channel. With Set Frequency and Gain off, the DAQ keeps its own and the control port is not used.

    The flowgraph does not start if nothing listens. Once it runs, the block reconnects by itself, which it also does when a frame is late by more than Timeout. Stopping waits for the frame that is on its way, since leaving earlier would crash the DAQ.

file_format: 1
