#!/usr/bin/env nextflow
// Fit the features in shards, and merge them. See docs/workflows.md.

include { LSVCMM_FIT   } from './modules/lsvcmm/fit/main'
include { LSVCMM_MERGE } from './modules/lsvcmm/merge/main'

// A task sees only the files staged for it, so a taxonomy that the settings name must be found here.
def taxonomyIn(toml) {
    def found = toml =~ /(?m)^(?:[^#\n]*[{,.])?[ \t\uFEFF"']*taxonomy["']?\s*=\s*(?:'([^']*)'|("(?:[^"\\]|\\.)*"))/
    if (!found.find()) {
        return null
    }
    return found.group(2) ? new groovy.json.JsonSlurper().parseText(found.group(2)) : found.group(1)
}

// A name such as 2024 arrives as a number.
def staged(path) {
    return path ? file(path.toString(), checkIfExists: true) : []
}

workflow {
    if (!params.table || !params.settings) {
        error("Give --table and --settings, and --metadata unless the table carries its own.")
    }
    def shards = params.shards as int
    def settings = staged(params.settings)
    def taxonomy = staged(params.taxonomy ?: taxonomyIn(settings.text))
    def study = [[id: params.name], staged(params.table), staged(params.metadata), settings, taxonomy]

    LSVCMM_FIT(channel.of(1..shards).map { shard -> study + [shard, shards] })
    LSVCMM_MERGE(LSVCMM_FIT.out.shard.groupTuple())
}
