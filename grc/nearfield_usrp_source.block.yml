id: nearfield_usrp_source
label: Coherent USRP Source
category: '[Near Field]'
flags: [python, throttle]

parameters:
-   id: device
    label: Device
    dtype: string
    default: addr=192.168.10.2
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
    default: '40'
-   id: antenna
    label: Antenna
    dtype: string
    default: ''
    hide: ${ 'none' if antenna else 'part' }
-   id: subdev
    label: Subdevices
    dtype: string
    default: ''
    hide: ${ 'none' if subdev else 'part' }
-   id: clock_source
    label: Clock Source
    category: Coherence
    dtype: string
    default: ''
    options: ['', internal, external, gpsdo, 'internal,mimo']
    option_labels: [As UHD has it, Internal, External, GPSDO, MIMO cable]
    hide: ${ 'none' if clock_source else 'part' }
-   id: time_source
    label: Time Source
    category: Coherence
    dtype: string
    default: ''
    options: ['', internal, external, gpsdo, 'none,mimo']
    option_labels: [As UHD has it, Internal, External, GPSDO, MIMO cable]
    hide: ${ 'none' if time_source else 'part' }
-   id: lo_sources
    label: LO Sources
    category: Coherence
    dtype: string
    default: ''
    options: ['', 'internal,companion,external,external']
    option_labels: [Not shared, Two TwinRX]
    hide: ${ 'none' if lo_sources else 'part' }
-   id: lo_export
    label: Channel That Exports Its LO
    category: Coherence
    dtype: int
    default: '-1'
    hide: part
-   id: phases_repeat
    label: Phases Repeat at Each Start
    category: Coherence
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
- ${ 1 <= elements <= 512 }
- ${ frequency_hz > 0 and sample_rate_hz > 0 }
- ${ -1 <= lo_export < elements }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.usrp_source(
            ${device},
            elements=${elements},
            frequency=${frequency_hz},
            sample_rate_hz=${sample_rate_hz},
            gain_db=${gain_db},
            antenna=${antenna},
            subdev=${subdev},
            clock_source=${clock_source},
            time_source=${time_source},
            lo_sources=${lo_sources},
            lo_export=(${lo_export}) if (${lo_export}) >= 0 else None,
            phases_repeat=${phases_repeat})
    callbacks:
    - self.${id}.set_frequency(${frequency_hz})
    - self.${id}.set_gain_db(${gain_db})

documentation: |-
    UHD's source, set up for an array: the boards share one time, and all channels are tuned by a timed command to one LO and digital shift, which the stock block does not do. This block has not been run on hardware.

    Device: UHD's address, such as addr0=192.168.10.2,addr1=192.168.20.2. Several boards need a shared clock and time source.

    Antenna and LO Sources take one name, or one for each channel with commas between. Subdevices, Clock Source and Time Source take one name, or one for each board. An empty field leaves the setting to UHD.

    To share one LO between two TwinRX boards, set LO Sources to internal,companion,external,external and export the LO of channel 0. A value of -1 exports none.

    An N321 cannot export its LO from here.

    The channels' phases can change at each start and retune, so measure them while it runs, with Apply Calibration. A calibration from an earlier start gets a warning. On daughterboards whose phases are known to change, the fixes are marked channel_fault instead. Set Phases Repeat once you have checked that the phases are the same at every start.

file_format: 1
