// Does with client_golang what scrape_worker.py does with a pool: scrape_peer KIND SERIES.
package main

import (
	"bufio"
	"bytes"
	"fmt"
	"log"
	"math"
	"os"
	"strconv"
	"syscall"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/common/expfmt"
)

var formats = map[string]expfmt.Format{
	"text":        "text/plain; version=0.0.4; charset=utf-8",
	"OpenMetrics": expfmt.NegotiateIncludingOpenMetrics(map[string][]string{"Accept": {accept}}),
}

const accept = "application/openmetrics-text; version=1.0.0, " +
	"application/openmetrics-text; version=0.0.1"

// filled returns a registry, and how a line starts that the page has once for each series.
func filled(kind string, series int) (*prometheus.Registry, string) {
	names := []string{"method", "route", "status"}
	buckets := []float64{.005, .01, .025, .05, .075, .1, .25, .5, .75, 1, 2.5, 5, 7.5, 10}
	if kind == "Exponentials" {
		buckets = prometheus.ExponentialBuckets(math.Pow(2, -20), 2, 41) // those that we show
	}
	counters := prometheus.NewCounterVec(prometheus.CounterOpts{Name: "c_total", Help: "Help."}, names)
	gauges := prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: "g", Help: "Help."}, names)
	histograms := prometheus.NewHistogramVec(
		prometheus.HistogramOpts{Name: "h", Help: "Help.", Buckets: buckets}, names)
	registry := prometheus.NewRegistry()
	registry.MustRegister(counters, gauges, histograms)

	start := "\nh_count{"
	for number := 0; number < series; number++ {
		values := []string{
			[]string{"GET", "POST"}[number%2],
			"/item/" + strconv.Itoa(number/4),
			strconv.Itoa(200 + number%4),
		}
		switch kind {
		case "counters":
			start = "\nc_total{"
			counters.WithLabelValues(values...).Add(float64(number%1000 + 1))
		case "gauges":
			start = "\ng{"
			gauges.WithLabelValues(values...).Set(float64(number) / 7)
		default:
			for _, value := range []float64{0.003, 0.04, float64(number%1000) / 700} {
				histograms.WithLabelValues(values...).Observe(value)
			}
		}
	}
	return registry, start
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// scrape does what promhttp's handler does, but into a buffer that it uses again.
func scrape(registry *prometheus.Registry, format expfmt.Format, page *bytes.Buffer) {
	families, err := registry.Gather()
	must(err)
	page.Reset()
	encoder := expfmt.NewEncoder(page, format)
	for _, family := range families {
		must(encoder.Encode(family))
	}
	must(encoder.(expfmt.Closer).Close())
}

func cpuSeconds() float64 {
	var usage syscall.Rusage
	must(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e9
}

func main() {
	series, err := strconv.Atoi(os.Args[2])
	must(err)
	registry, start := filled(os.Args[1], series)
	var page bytes.Buffer
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		format := formats[lines.Text()]
		scrape(registry, format, &page)
		isOpenMetrics := bytes.HasSuffix(page.Bytes(), []byte("# EOF\n"))
		if bytes.Count(page.Bytes(), []byte(start)) != series ||
			isOpenMetrics != (lines.Text() == "OpenMetrics") {
			log.Fatal("the page is wrong")
		}
		scrapes, before := 0, cpuSeconds()
		for ; cpuSeconds()-before < math.Min(0.25, 1e-4*float64(series)); scrapes++ {
			scrape(registry, format, &page)
		}
		fmt.Println(1e6 * (cpuSeconds() - before) / float64(scrapes*series))
	}
}
