#!/usr/bin/env nextflow
// Fit the features in shards, and merge them. See docs/workflows.md.

include { LSVCMM_FIT    } from './modules/lsvcmm/fit/main'
include { LSVCMM_INPUTS } from './modules/lsvcmm/inputs/main'
include { LSVCMM_MERGE  } from './modules/lsvcmm/merge/main'

// A name such as 2024 arrives as a number.
def staged(paths) {
    return paths.findAll().collect { name -> file(name.toString(), checkIfExists: true) }
}

def listed(paths, otherwise) {
    return paths ? paths.toString().tokenize(',') : otherwise
}

// A task sees only the files staged for it, so those that the settings name are staged too.
def study(given, listing) {
    def named = new groovy.json.JsonSlurper().parseText(listing.text)
    def tree = given.tree ?: named.tree
    def sheets = listed(given.more_metadata, named.more_metadata)
    if (sheets && !given.metadata) {
        error("Further sheets add to --metadata, so give that too.")
    }
    return [
        [id: given.name, tree: tree ? true : false, community: given.community.toString().toBoolean()],
        staged([given.table] + listed(given.more_tables, named.more_tables)),
        staged([given.metadata] + sheets),
        staged([given.settings]),
        staged([given.taxonomy ?: named.taxonomy, tree]),
    ]
}

workflow {
    if (!params.table || !params.settings) {
        error("Give --table and --settings, and --metadata unless the table carries its own.")
    }
    def shards = params.shards.toString().toInteger()

    LSVCMM_INPUTS(staged([params.settings]))
    def tasks = LSVCMM_INPUTS.out.named.flatMap { listing ->
        (1..shards).collect { shard -> study(params, listing) + [shard, shards] }
    }
    LSVCMM_FIT(tasks)
    LSVCMM_MERGE(LSVCMM_FIT.out.shard.groupTuple())
}
