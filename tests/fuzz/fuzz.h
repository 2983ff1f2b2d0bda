/* What the fuzz targets share. A target is a few related decoders, and an input's first byte picks
 * one. Each decoder is given the bytes that lie behind any checksum, signature or cipher, and puts
 * that around them itself. A failed assertion is a finding. */
#pragma once

#include "tests/unit/stripes.h"

/* What decoders work in. The world has one host, and is the same on every run. */
struct rig {
    struct world *world;
    struct draft *draft;    /* NULL unless the target opens one. */
    struct stripes stripes; /* Those that the target has committed. */
};

struct seeds;

struct decoder {
    const char *name;
    /* True if the input is accepted. Where there is an encoder, it encodes what was decoded into
     * `again`, which must then come back unchanged. */
    bool (*feed)(struct rig *rig, struct bytes input, struct buffer *again);
    /* Makes inputs with the real encoder. */
    void (*sow)(struct rig *rig, struct seeds *seeds);
};

struct target {
    const char *name;
    const struct decoder *decoders;
    size_t count;
    void (*prepare)(struct rig *rig); /* May be NULL. */
    unsigned inputs_per_rig;          /* For decoders that leave traces in it. 0 is no limit. */
};

extern const struct target bucket_target, catalog_target, codes_target, control_target, host_target,
    kit_target, messages_target, partner_target, records_target, relay_target, roots_target,
    settings_target, text_target, trees_target, volume_target;

/* Each seed has to be accepted, and to come back as it is. The first empties `input`. */
void seed(struct seeds *seeds, struct buffer *input);
void seed_bytes(struct seeds *seeds, struct bytes bytes);
void seed_text(struct seeds *seeds, const char *text);

/* The input as a string with an allocation of its own, for the caller to free. */
char *text_of(struct bytes input);
/* Makes a file in the home, and the folder that it is in. */
void plant_file(struct rig *rig, const char *name, struct bytes content);

/* Valid values with all their fields in use. Free the card and the roster. */
struct block_address sample_address(uint32_t number);
struct card sample_card(struct rig *rig, enum partner_kind kind);
struct roster sample_roster(struct rig *rig);
void sample_swaths(struct buffer *out);
/* One for each operation, without its bulk. */
struct request sample_request(enum operation op);
