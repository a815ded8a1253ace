id: nearfield_soapy_source
label: Coherent Soapy Source
category: '[Near Field]'
flags: [python, throttle]

parameters:
-   id: device
    label: Device
    dtype: string
    default: driver=
-   id: elements
    label: Elements
    dtype: int
    default: nearfield_array_0.elements
    hide: part
-   id: frequency_hz
    label: Frequency (Hz)
    dtype: real
    default: 2.45e9
-   id: sample_rate_hz
    label: Sample Rate (Hz)
    dtype: real
    default: 1e6
-   id: gain_db
    label: Gain (dB)
    dtype: real
    default: '30'
-   id: antenna
    label: Antenna
    dtype: string
    default: ''
    hide: ${ 'none' if antenna else 'part' }
-   id: clock_source
    label: Clock Source
    dtype: string
    default: ''
    hide: ${ 'none' if clock_source else 'part' }
-   id: time_source
    label: Time Source
    dtype: string
    default: ''
    hide: ${ 'none' if time_source else 'part' }
-   id: phases_repeat
    label: Phases Repeat at Each Start
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

# Kept saves the wires while a field is mistyped: see nearfield_array.block.yml.
outputs:
-   domain: stream
    dtype: complex
    multiplicity: >-
        ${ elements if isinstance(elements, int) and 0 < elements <= 512
        else type('Kept', (int,), dict(__sub__=lambda *_: 512))(16) }

asserts:
- ${ 'driver=' in device and not device.endswith('driver=') }
- ${ 1 <= elements <= 512 }
- ${ frequency_hz > 0 and sample_rate_hz > 0 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.soapy_source(
            ${device},
            elements=${elements},
            frequency=${frequency_hz},
            sample_rate_hz=${sample_rate_hz},
            gain_db=${gain_db},
            antenna=${antenna},
            clock_source=${clock_source},
            time_source=${time_source},
            phases_repeat=${phases_repeat})

documentation: |-
    GNU Radio's SoapySDR source with any number of channels, all at one frequency and gain, and with automatic gain off. GNU Radio's own Soapy blocks allow only two. This block has not been run on hardware.

    Device: SoapySDR's arguments, which must name a driver, such as driver=lime,serial=1234. Antenna takes one name, or one for each channel with commas between. An empty field leaves the setting to the driver.

    The stream is tagged at its start and after each overflow, so no frame spans one. A device's clock is moved to the host's time at the start. The settings are fixed while it runs.

    A calibration from an earlier start gets a warning. Set Phases Repeat once you have checked that the phases are the same at every start.

file_format: 1
