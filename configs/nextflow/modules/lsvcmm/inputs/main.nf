process LSVCMM_INPUTS {
    label 'process_single'

    input:
    path(settings, stageAs: 'settings.toml')

    output:
    path('inputs.json'), emit: named
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    """
    lsvcmm inputs settings.toml > inputs.json

    printf '"%s":\\n    lsvcmm: %s\\n' '${task.process}' "\$(lsvcmm --version | sed 's/.* //')" > versions.yml
    """
}
