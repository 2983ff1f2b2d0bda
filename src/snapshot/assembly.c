/* The stack of folders whose listings are being written. */
#include "src/snapshot/assembly.h"

#include "base/memory.h"

#include <stdlib.h>

static void pop(struct assembly *assembly)
{
    struct assembly_level *level = &assembly->levels[--assembly->depth];

    buffer_free(&level->folder);
    listing_writer_free(&level->entries);
}

void assembly_free(struct assembly *assembly)
{
    while (assembly->depth)
        pop(assembly);
    free(assembly->levels);
    assembly->levels = NULL;
    buffer_free(&assembly->scratch);
}

void assembly_enter(struct assembly *assembly, struct bytes folder)
{
    assembly->levels = memory_grow(assembly->levels, assembly->depth, sizeof *assembly->levels);
    buffer_set(&assembly->levels[assembly->depth++].folder, folder);
}

void assembly_mark(struct assembly *assembly, enum node_flags flag)
{
    assembly->levels[assembly->depth - 1].flags |= flag;
}

enum status assembly_add(struct assembly *assembly, struct bytes node)
{
    return listing_add(&assembly->levels[assembly->depth - 1].entries, assembly->packer, node);
}

enum status assembly_omit(struct assembly *assembly, struct bytes name)
{
    assembly->scratch.size = 0;
    node_write(&assembly->scratch, &(struct node){.name = name, .type = NODE_OMITTED});
    return assembly_add(assembly, buffer_bytes(&assembly->scratch));
}

enum status assembly_leave(struct assembly *assembly)
{
    struct assembly_level *level = &assembly->levels[assembly->depth - 1];
    struct node folder = node_of(buffer_bytes(&level->folder));
    enum status st = listing_finish(&level->entries, assembly->packer, &folder.content);

    folder.flags |= level->flags;
    assembly->tree = folder.content;
    assembly->listed = !(level->flags & NODE_UNLISTED);
    assembly->scratch.size = 0;
    node_write(&assembly->scratch, &folder);
    pop(assembly);
    return st == ST_OK && assembly->depth ? assembly_add(assembly, buffer_bytes(&assembly->scratch))
                                          : st;
}
