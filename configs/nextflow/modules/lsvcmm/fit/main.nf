process LSVCMM_FIT {
    tag "${meta.id} ${shard}/${shards}"
    label 'process_low'

    input:
    // Fixed names keep the users' file names out of the command. lsvcmm tells formats from their content.
    tuple val(meta), path(table, stageAs: 'table'), path(metadata, stageAs: 'metadata'), path(settings, stageAs: 'settings.toml'), path(taxonomy, stageAs: 'taxonomy'), val(shard), val(shards)

    output:
    tuple val(meta), path("shard_${shard}"), emit: shard
    path "versions.yml", emit: versions, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    // Several files of one input are staged as table1, table2 and so on.
    def (tables, sheets, of_taxa) = [table, metadata, taxonomy].collect { files -> (files instanceof List) ? files : [files] }
    def table_arguments = tables.join(' --table ')
    def metadata_argument = sheets.join(' --metadata ')
    def taxonomy_flag = of_taxa.size() > (meta.tree ? 1 : 0) ? "--taxonomy ${of_taxa[0]}" : ''
    def community_flag = meta.tree ? "--tree ${of_taxa[-1]}" : meta.community ? '--community' : ''
    """
    lsvcmm fit ${table_arguments} ${metadata_argument} \\
        --config settings.toml \\
        ${taxonomy_flag} ${community_flag} \\
        --shard ${shard}/${shards} \\
        --threads ${task.cpus} \\
        --no-report \\
        -o shard_${shard} \\
        ${args}

    printf '"%s":\\n    lsvcmm: %s\\n' '${task.process}' "\$(lsvcmm --version | sed 's/.* //')" > versions.yml
    """

    stub:
    """
    mkdir shard_${shard}

    printf '"%s":\\n    lsvcmm: %s\\n' '${task.process}' "\$(lsvcmm --version | sed 's/.* //')" > versions.yml
    """
}
