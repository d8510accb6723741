#!/usr/bin/env nextflow
// Fit the features in shards, and merge them. See docs/workflows.md.

include { LSVCMM_FIT   } from './modules/lsvcmm/fit/main'
include { LSVCMM_MERGE } from './modules/lsvcmm/merge/main'

workflow {
    if (!params.table || !params.metadata || !params.settings) {
        error("Give --table, --metadata and --settings.")
    }
    def shards = params.shards as int
    def study = [
        [id: params.name],
        file(params.table, checkIfExists: true),
        file(params.metadata, checkIfExists: true),
        file(params.settings, checkIfExists: true),
        params.taxonomy ? file(params.taxonomy, checkIfExists: true) : [],
    ]

    LSVCMM_FIT(channel.of(1..shards).map { shard -> study + [shard, shards] })
    LSVCMM_MERGE(LSVCMM_FIT.out.shard.groupTuple())
}
