// Writes and reads a named pool from C++. main.py says how to build and run it.
#include <cerrno>
#include <cstring>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <string_view>
#include <thread>
#include <vector>

#include <scalable_counters.h>

static void check(sc_status status)
{
    if (status != SC_OK)
        throw std::runtime_error(status == SC_SYSTEM_ERROR ? std::strerror(errno)
                                                           : sc_status_text(status));
}

static void work(sc_pool *pool)
{
    // A null scheme, or null buckets, take what the name already has.
    sc_counter *jobs;
    sc_gauge *thread_count;
    sc_histogram *sizes;
    check(sc_pool_counter(pool, "jobs_total", nullptr, &jobs));
    check(sc_pool_gauge(pool, "threads", SC_COMBINE_SUM, false, &thread_count));
    check(sc_pool_histogram(pool, "job_bytes", nullptr, nullptr, &sizes));

    std::vector<std::thread> threads(4);
    check(sc_gauge_set(thread_count, threads.size())); // this process's share, until it ends
    for (std::thread &thread : threads)
        thread = std::thread([jobs, sizes] {
            for (int job = 0; job < 250'000; job++) {
                sc_counter_inc(jobs);
                check(sc_histogram_observe(sizes, 1 + job % 1000));
            }
        });
    for (std::thread &thread : threads)
        thread.join();
}

static void report(sc_pool *pool)
{
    sc_snapshot *taken;
    check(sc_pool_snapshot(pool, false, &taken));
    std::unique_ptr<sc_snapshot, decltype(&sc_snapshot_free)> snapshot(taken, sc_snapshot_free);

    sc_sample sample;
    for (size_t index = 0; sc_snapshot_sample(snapshot.get(), index, &sample); index++) {
        std::cout << "C++ sees " << std::string_view(sample.name.bytes, sample.name.size) << ": ";
        if (sample.counter) {
            std::cout << sample.counter->count << '\n';
        } else if (sample.gauge) {
            std::cout << *sample.gauge << '\n';
        } else {
            sc_quantile median;
            check(sc_histogram_quantile(sample.histogram, 0.5, &median));
            std::cout << sample.histogram->count << " values, median " << median.low << " to "
                      << median.high << '\n';
        }
    }
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        std::cerr << "usage: worker POOL\n";
        return 2;
    }
    try {
        sc_pool *opened;
        check(sc_pool_open(argv[1], nullptr, &opened));
        std::unique_ptr<sc_pool, decltype(&sc_pool_close)> pool(opened, sc_pool_close);
        work(pool.get());
        std::cin.get(); // Python closes this when it has done its part
        report(pool.get());
    } catch (const std::exception &error) {
        std::cerr << "worker: " << error.what() << '\n';
        return 1;
    }
}
