/* Workers whose control page is damaged, or whose region a successor cannot reach. */
#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

#include "client/exchange.h"
#include "faults/common.h"

FAULT_SUITE(lease);

static void cut_control(off_t size)
{
    check(truncate(file_path("control"), size) == 0);
}

Test(lease, a_truncated_control_page_kills_no_reader_and_vouches_for_nothing)
{
    const off_t sizes[] = {0, offsetof(struct control, tmpfs)};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        serve();
        put(cache, "k", "v");
        process_signal(primary, SIGSTOP);
        cut_control(sizes[i]);
        assert_value(cache, "k", "v");
        time_advance(LEASE_MS);
        assert_absent(cache, "k");

        process_signal(primary, SIGCONT);
        eventually(strcmp(value_of(cache, "k"), "v") == 0);
        forget();
    }
}

Test(lease, a_successor_that_finds_the_control_page_empty_still_takes_the_workers)
{
    for (int in_memfd = 0; in_memfd <= 1; in_memfd++) {
        config.tmpfs = in_memfd ? sandbox_path("absent") : sandbox_root;
        serve();
        put(cache, "k", "old");
        larder *veteran = attach(NULL);
        assert_value(veteran, "k", "old");
        end(CRASH);
        cut_control(0);
        serve();
        put(cache, "k", "new");
        cr_assert_str_neq(value_of(veteran, "k"), "old");
        eventually(strcmp(value_of(veteran, "k"), "new") == 0);
        larder_close(veteran);
        end(STOP);
    }
}

Test(lease, a_successor_waits_out_the_lease_of_a_region_that_it_cannot_use)
{
    serve();
    put(cache, "k", "old");
    larder *veteran = attach(NULL);
    end(CRASH);
    region_overwrite(offsetof(struct header, version), &(uint32_t){77}, sizeof(uint32_t));

    struct gate *gate = gate_close("retire.waiting");
    pid_t starter = child_fork();
    if (starter == 0) {
        require(larder_serve_detached(sandbox_cache, &config, NULL) == LARDER_OK);
        child_exit();
    }
    gate_await(gate);
    time_advance(LEASE_MS);
    assert_value(veteran, "k", "old");
    gate_open(gate);
    child_join(starter);

    time_advance(1);
    put(attach(NULL), "k", "new");
    cr_assert_str_neq(value_of(veteran, "k"), "old");
    eventually(strcmp(value_of(veteran, "k"), "new") == 0);
}

static void refuse_to_wait(const char *name)
{
    require(strcmp(name, "retire.waiting") != 0);
}

Test(lease, a_successor_does_not_wait_for_a_lost_region_that_no_worker_has)
{
    probe_observer = refuse_to_wait;
    serve();
    stock();
    restart(CRASH_AND_LOSE_REGION);
    assert_whole(in_files);
}

Test(lease, descriptors_that_the_program_has_replaced_are_neither_believed_nor_closed)
{
    serve();
    put(cache, "k", "v");
    const int fds[] = {cache->link->view.attachment->control.fd,
                       cache->link->view.attachment->region_file.fd};
    int own = open(sandbox_path("own"), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        check(dup2(own, fds[i]) == fds[i]);
    process_signal(primary, SIGKILL);
    time_advance(LEASE_MS);
    assert_value(cache, "k", "v");

    larder_close(cache);
    for (size_t i = 0; i < COUNT_OF(fds); i++)
        assert_number(write(fds[i], "x", 1), 1);
}
