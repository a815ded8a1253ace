id: nearfield_web_sink
label: Near-Field Web Page
category: '[Near Field]'
flags: [python]

parameters:
-   id: web
    label: Address
    dtype: string
    default: 127.0.0.1:8080
-   id: array
    label: Array
    dtype: raw
    default: nearfield_array_0
    hide: part
-   id: pipeline
    label: Pipeline's ID
    dtype: string
    default: ''
    hide: ${ 'none' if pipeline else 'part' }
-   id: radio
    label: Radio's ID
    dtype: string
    default: ''
    hide: ${ 'none' if radio else 'part' }
-   id: fusion
    label: Fusion's ID
    dtype: string
    default: ''
    hide: ${ 'none' if fusion else 'part' }
-   id: title
    label: Title
    dtype: string
    default: flowgraph
    hide: part
-   id: state
    label: State Folder
    dtype: string
    default: ''
    hide: ${ 'none' if state else 'part' }
-   id: history
    label: History File
    dtype: file_save
    default: ''
    hide: ${ 'none' if history else 'part' }
-   id: keep
    label: Keep For (s)
    dtype: real
    default: 7 * 86400
    hide: ${ 'part' if history else 'all' }
-   id: mqtt
    label: MQTT Broker
    dtype: string
    default: ''
    hide: part

inputs:
-   domain: message
    id: fixes
-   domain: message
    id: band
    optional: true

asserts:
- ${ all(not each or each.isidentifier() for each in (pipeline, radio, fusion)) }
- ${ not (pipeline and fusion) }
- ${ bool(pipeline) or not radio }
- ${ keep > 0 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.web_sink(
            (${web}) or None,
            array=${array},
            pipeline=${ 'self.' + pipeline() if pipeline() else None },
            radio=${ 'self.' + radio() if radio() else None },
            fusion=${ 'self.' + fusion() if fusion() else None },
            title=${title},
            state=${state},
            history=${history},
            keep=${keep},
            mqtt=${mqtt})

documentation: |-
    Serves a page that shows the fixes in a browser, and prints its link in the console. It can also store the fixes in a history, and send them to an MQTT broker.

    Address: where the page listens. Only this computer can open 127.0.0.1:8080. With 0.0.0.0:8080, a phone can too, and the link then holds a token. Leave it empty for no page.

    Array: the antennas that the map shows, or None.

    Pipeline's ID: the ID of your Near-Field Pipeline block. With it, the page shows the band, and can follow and name signals and calibrate.

    Radio's ID: the ID of the KrakenSDR or USRP source before that pipeline. With it, the page can tune and set the gain.

    Fusion's ID: the ID of your Station Fusion block, in place of a pipeline. With it, the page can place the stations and find their headings.

    Title: heads the page.

    State Folder: keeps what is set in the page. If it is empty, that is a folder named after the title in ~/.local/state/nearfield.

    History File: an SQLite file to which the fixes are added. Keep For says how long each stays.

    MQTT Broker: such as mqtt://user@broker. Put the password in the environment variable NEARFIELD_MQTT_PASSWORD, so that it stays out of the flowgraph.

    fixes: connect the fixes or the tracks of one array, or the positions of a Station Fusion. band: connect that of a Covariance Accumulator, if you have no pipeline.

file_format: 1
