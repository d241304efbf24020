# From the checkout's root: docker build -f deploy/Dockerfile -t tollhouse .
FROM python:3.11-slim AS build
WORKDIR /source
COPY requirements.lock .
RUN python -m venv /opt/tollhouse && /opt/tollhouse/bin/pip install --no-cache-dir --no-deps -r requirements.lock
COPY . .
RUN /opt/tollhouse/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim
RUN useradd --uid 10001 --home-dir /data tollhouse && install -d -m 700 -o tollhouse -g tollhouse /data
COPY --from=build /opt/tollhouse /opt/tollhouse
ENV PATH=/opt/tollhouse/bin:$PATH TOLLHOUSE_HOME=/data
USER tollhouse
VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz', timeout=10)"]
ENTRYPOINT ["tollhouse"]
CMD ["serve", "--host", "0.0.0.0"]
