#include "wire/mapping.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fork.h"
#include "store/write_buffer.h"

larder_status mapping_header(int region_fd, struct header *header, struct error *error)
{
    struct stat file;
    memset(header, 0, sizeof *header);
    if (fstat(region_fd, &file) != 0 || pread(region_fd, header, sizeof *header, 0) < 0)
        return FAIL_ERRNO(error, "cannot read the region");
    header->directory[sizeof header->directory - 1] = '\0';
    return layout_check(header, (uint64_t)file.st_size, error);
}

static void *map_with_mirror(int fd, const struct extents *at, bool writable)
{
    int protection = writable ? PROT_READ | PROT_WRITE : PROT_READ;
    size_t span = at->file_size + at->mirror_size;

    /* The first mapping runs past the file's end, to reserve the addresses that the mirror takes.
     */
    uint8_t *base = mmap(NULL, span, protection, MAP_SHARED, fd, 0);
    if (base == MAP_FAILED)
        return NULL;
    if (mmap(base + at->file_size, at->mirror_size, protection, MAP_SHARED | MAP_FIXED, fd,
             (off_t)at->arena) == MAP_FAILED ||
        (writable && madvise(base, span, MADV_DONTFORK) != 0)) {
        munmap(base, span);
        return NULL;
    }
    madvise(base, span, MADV_DONTDUMP);
    return base;
}

larder_status mapping_open(struct region *region, const struct header *header, int region_fd,
                           int hints_fd, bool writable, struct error *error)
{
    struct extents at = layout_extents(&header->shape);
    void *hints = NULL;
    if (hints_fd >= 0) {
        hints = mmap(NULL, at.hints_size, PROT_READ | PROT_WRITE, MAP_SHARED, hints_fd, 0);
        if (hints == MAP_FAILED)
            return FAIL_ERRNO(error, "cannot map the cache's hints");
        /* The mailboxes hold values. */
        madvise(hints, at.hints_size, MADV_DONTDUMP);
    }
    void *base = map_with_mirror(region_fd, &at, writable);
    if (base == NULL) {
        larder_status status = FAIL_ERRNO(error, "cannot map the cache's region");
        if (hints != NULL)
            munmap(hints, at.hints_size);
        return status;
    }
    if (!writable)
        fork_note_mapping(base, at.file_size + at.mirror_size);
    if (hints != NULL)
        fork_note_mapping(hints, at.hints_size);
    layout_locate(region, header, base, hints);
    return LARDER_OK;
}

larder_status mapping_add_buffer(struct region *region, int fd, bool writable, struct error *error)
{
    struct stat file;
    uint64_t size = buffer_file_size(&region->shape);
    if (size == 0)
        return LARDER_OK;
    if (fstat(fd, &file) != 0)
        return FAIL_ERRNO(error, "cannot examine the write buffer");
    if ((uint64_t)file.st_size != size)
        return FAIL(error, LARDER_CORRUPT, "the write buffer has been cut short");
    void *base = mmap(NULL, size, writable ? PROT_READ | PROT_WRITE : PROT_READ, MAP_SHARED, fd, 0);
    if (base == MAP_FAILED)
        return FAIL_ERRNO(error, "cannot map the write buffer");
    madvise(base, size, MADV_DONTDUMP);
    if (writable)
        madvise(base, size, MADV_DONTFORK);
    else
        fork_note_mapping(base, size);
    region->buffer = base;
    return LARDER_OK;
}

void mapping_close(struct region *region)
{
    struct extents at = layout_extents(&region->shape);
    if (region->buffer != NULL)
        fork_unmap(region->buffer, buffer_file_size(&region->shape));
    if (region->header != NULL)
        fork_unmap(region->header, at.file_size + at.mirror_size);
    if (region->rotor != NULL)
        fork_unmap((void *)region->rotor, at.hints_size);
    *region = (struct region){0};
}

void mapping_blank(const struct region *region)
{
    struct extents at = layout_extents(&region->shape);
    (void)mmap(region->header, at.file_size + at.mirror_size, PROT_READ | PROT_WRITE,
               MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED, -1, 0);
}
