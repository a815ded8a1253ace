id: nearfield_tracker
label: Source Tracker
category: '[Near Field]'
flags: [python]

parameters:
-   id: coast_frames
    label: Coast (frames)
    dtype: int
    default: '10'
-   id: hold_s
    label: Hold ID (s)
    dtype: real
    default: '2'
-   id: confirm_frames
    label: Confirm (frames)
    dtype: int
    default: '3'
    hide: part
-   id: sample_rate_hz
    label: Sample Rate if Untimed (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if sample_rate_hz else 'part' }

inputs:
-   domain: message
    id: fixes

outputs:
-   domain: message
    id: tracks
    optional: true

asserts:
- ${ coast_frames >= 0 }
- ${ hold_s >= 0 }
- ${ 1 <= confirm_frames <= 100 }
- ${ sample_rate_hz >= 0 }

templates:
    imports: |-
        from gnuradio import nearfield
        import gnuradio.nearfield.cli.plain_errors
    make: |-
        nearfield.tracker(
            coast_frames=${coast_frames},
            hold_s=${hold_s},
            confirm_frames=${confirm_frames},
            sample_rate_hz=(${sample_rate_hz}) or None)

documentation: |-
    Follows the sources in the Near-Field Localizer's fixes. It learns how fast they move, so it needs no tuning for the array's size or the frame rate.

    Coast: for how many frames a source that is not seen is still reported, with the status predicted.

    Hold ID: for how long it may then return under its old ID.

    Confirm: how many frames in a row must show a source that turns up just as another goes missing. Until then it is taken for an outlier.

    Sample Rate if Untimed: set this if the fixes carry no time. With neither a time nor a rate, the velocity is unknown, and an ID is kept only for the frames that Coast allows.

    tracks: a dict per fix, shaped like a fix. Each source is smoothed, and also has track_id, vx_m_s, vy_m_s, vx_std_m_s and vy_std_m_s. The status range_predicted means that the frame gave only the angle.

file_format: 1
